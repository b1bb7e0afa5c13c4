"""The kinds of picture, the default first. Light to import."""

PLOTS = ("front", "decisions", "lower-image", "convergence")

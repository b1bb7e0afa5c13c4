"""The convex form of a model, and all that is trusted to prove a bound on it. Nothing here calls a solver."""

"""Smooth convex functions that are known by their formulas alone. Nothing here needs sympy."""

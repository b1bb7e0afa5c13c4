"""Prove or refute a saved result without trusting the code that made it.

Feasible points, valid cuts and a recomputed gap together enclose the true front. Cuts are rechecked
by plain cvxpy solves, and the gap with Qhull, cdd and scipy; none of the solver's kernels is used.
"""

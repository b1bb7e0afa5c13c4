"""Prove or refute a saved result without trusting the run that made it.

Feasible points, valid cuts and a recomputed gap together enclose the true front. Cuts are rechecked by the
checker, with no solver; the gap is measured with Qhull, cdd and scipy, not with the algorithms' geometry.
"""

"""Convexity verdicts, rewriting to conic form, evaluation and derivatives of a checked model."""

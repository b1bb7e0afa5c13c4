"""Formulas in sympy: their derivatives, and the model as on paper."""

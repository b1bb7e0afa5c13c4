"""Cones, norms, the inner and outer sets, their gap, duality and indicators."""

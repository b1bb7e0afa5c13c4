"""The search for a witness against convexity."""

"""The solvers. Each proposes points and multipliers for a presolved convex form, and none is trusted."""

"""A proved model in the terms of those who solve it."""

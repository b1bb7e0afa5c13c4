"""The data of a result, and its file."""

"""The result of a run: its file, picking, exports and pictures."""

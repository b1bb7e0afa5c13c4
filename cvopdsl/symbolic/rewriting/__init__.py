"""Equal expressions that the composition rules accept."""

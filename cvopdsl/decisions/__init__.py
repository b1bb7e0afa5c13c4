"""Questions that are put to the model itself: one exact decision, its prices, and why there is none."""

"""The adaptive Kriging loop."""

"""Weighted samples, and the sweep of a surrogate over them."""

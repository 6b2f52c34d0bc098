"""Gaussian processes that a user's own code has fitted, frozen for the sweeps."""

"""A program as the solver."""

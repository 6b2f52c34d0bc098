"""The Kriging surrogate: its hyperparameters, their fit, and the frozen posterior."""

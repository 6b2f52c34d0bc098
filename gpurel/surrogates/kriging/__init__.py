"""Kriging models whose hyperparameters are fitted with gradients in closed form."""

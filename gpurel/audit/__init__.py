"""Real calls that test the surrogate where it is sure of safety, and what follows a surprise."""

"""Real calls that test the surrogate on both sides, and what follows a surprise."""

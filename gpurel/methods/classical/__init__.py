"""The methods that have no surrogate."""

"""The random inputs: marginals, correlation, and the maps to and from standard normal space."""

"""Drawing samples and searching in standard normal space, with no surrogate."""

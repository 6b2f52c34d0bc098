"""A surrogate of several smooth pieces, for a g with kinks or jumps."""

"""A finished surrogate as a model that GPyTorch and BoTorch can use."""

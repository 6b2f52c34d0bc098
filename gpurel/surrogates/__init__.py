"""Surrogates of g and of the outputs. The rest of gpurel reads them only through `Surrogate`."""

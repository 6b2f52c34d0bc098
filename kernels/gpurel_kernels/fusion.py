"""Compiling a chain of elementwise operations into one pass, where that repays the compiling."""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

Chain = Callable[..., Tensor]


@functools.cache
def fused(chain: Chain) -> Chain:
    """The pure function `chain`, compiled on first use. Without a compiler, it runs as it is."""
    chosen: list[Chain] = []

    def run(*tensors: Tensor) -> Tensor:
        if not chosen:
            try:
                chosen.append(torch.compile(chain, dynamic=True))
                return chosen[0](*tensors)
            except torch.cuda.OutOfMemoryError:
                raise
            except Exception:  # torch has no one exception for a missing or broken toolchain
                chosen[:] = [chain]
        return chosen[0](*tensors)

    return run

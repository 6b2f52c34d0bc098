"""What an initial design is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from gpurel import checks


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    """The part of a method that makes its first calls, in standard normal space.

    Attributes:
        size: how many; left out, the design's own rule. A trend that needs more raises it.
    """

    size: int | None = None

    follows_posterior: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.size is not None:
            checks.whole("size", self.size, minimum=3)

    @abstractmethod
    def usual_size(self, dimension: int) -> int: ...

    @abstractmethod
    def points(self, generator: torch.Generator, count: int, taken: Tensor) -> Tensor:
        """``(count, d)`` points to go with the ``(t, d)`` that are already taken."""

    def wider(self, generator: torch.Generator, taken: Tensor, pf: float, done: int) -> Tensor:
        """Points further out, if any are due: no call has failed, after `done` such rounds."""
        return taken[:0]

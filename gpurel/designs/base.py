"""What an initial design is."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from gpurel import checks
from gpurel.part import Part


@dataclass(frozen=True, kw_only=True)
class Design(Part):
    """The part of a method that makes its first calls. A subclass defines `points`.

    Attributes:
        size: how many; left out, `usual_size`. A trend that needs more raises it.
    """

    size: int | None = None

    follows_posterior: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is not None:
            checks.whole("size", self.size, minimum=3)

    @abstractmethod
    def points(self, generator: torch.Generator, count: int, taken: Tensor) -> Tensor:
        """``(count, d)`` standard normal points to go with the ``(t, d)`` already taken."""

    def usual_size(self, dimension: int) -> int:
        return max(10, dimension + 2)

    def wider(self, generator: torch.Generator, taken: Tensor, pf: float, done: int) -> Tensor:
        """Points further out, if any are due: no call has failed, after `done` such rounds."""
        return taken[:0]

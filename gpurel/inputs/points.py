"""Points at which the limit state could be called, in physical values and in scores."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Points:
    """Points at which the limit state could be called.

    Attributes:
        x: ``(n, d)`` physical values: the inputs in order, constants included, then any time.
        scores: ``(n, width)`` standard normal score of each variable, then of each process, then
            any time, standardised.
    """

    x: Tensor
    scores: Tensor

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: slice | Tensor) -> "Points":
        return Points(self.x[index], self.scores[index])

    @staticmethod
    def join(parts: Sequence["Points"]) -> "Points":
        return Points(torch.cat([p.x for p in parts]), torch.cat([p.scores for p in parts]))


def as_table(columns: list[Tensor]) -> Tensor:
    """``(n k, c)`` from c tensors that broadcast to ``(n, k)``, stored column by column."""
    return torch.stack(torch.broadcast_tensors(*columns)).flatten(1).mT

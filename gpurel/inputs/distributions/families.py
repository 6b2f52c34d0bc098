"""Transforming many variables at once: one pass for each family, and not for each variable."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from gpurel.inputs.distributions.marginals import Marginal


class Families:
    """Maps the scores of some variables to their values, with one row for each variable."""

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        groups: dict[object, list[int]] = {}
        for index, each in enumerate(marginals):
            # A subclass may have changed the formula.
            stacks = "_parameters" in vars(type(each)) and each._parameters
            groups.setdefault(type(each) if stacks else index, []).append(index)
        self._marginals, self._groups = marginals, list(groups.values())
        self._stacked: dict[torch.device, list[tuple[Tensor | slice, Marginal]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stacked": {}}

    def from_normal(self, scores: Tensor) -> Tensor:
        """``(v, n)`` values of ``(v, n)`` scores."""
        if scores.device not in self._stacked:
            self._stacked[scores.device] = [self._stack(rows, scores) for rows in self._groups]
        families = self._stacked[scores.device]
        if len(families) == 1:
            return families[0][1].from_normal(scores)
        values = torch.empty_like(scores)
        for rows, family in families:
            values[rows] = family.from_normal(scores[rows])
        return values

    def _stack(self, rows: list[int], like: Tensor) -> tuple[Tensor | slice, Marginal]:
        """Where these variables are, and one marginal whose parameters are columns of theirs."""
        family = self._marginals[rows[0]]
        if len(rows) > 1:
            family = copy.copy(family)
            for name in family._parameters:
                column = [[getattr(self._marginals[row], name)] for row in rows]
                setattr(family, name, like.new_tensor(column))
        adjacent = rows[-1] - rows[0] + 1 == len(rows)
        place = slice(rows[0], rows[-1] + 1) if adjacent else torch.tensor(rows, device=like.device)
        return place, family

"""The joint distribution of a problem's inputs, and the coordinates that a point has in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import torch
from torch import Tensor

from gpurel import checks
from gpurel.inputs.correlation import Pairs, copula_factor
from gpurel.inputs.marginals import Marginal, Normal, as_marginal

MAX_INPUTS = 200


@dataclass(frozen=True)
class Sites:
    """Points at which the limit state could be called.

    Attributes:
        x: ``(n, d)`` physical values, in input order, constants included.
        scores: ``(n, r)`` standard normal score of each random input.
    """

    x: Tensor
    scores: Tensor

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: slice | Tensor) -> "Sites":
        return Sites(self.x[index], self.scores[index])

    @staticmethod
    def join(parts: Sequence["Sites"]) -> "Sites":
        return Sites(torch.cat([p.x for p in parts]), torch.cat([p.scores for p in parts]))


class Joint:
    """Marginals joined by a Gaussian copula, beside any constants."""

    def __init__(self, inputs: Mapping[str, object], correlation: Pairs | None = None) -> None:
        if not isinstance(inputs, Mapping) or not all(isinstance(name, str) for name in inputs):
            raise TypeError("inputs must be a dict from names to distributions")
        self.names = tuple(inputs)
        self.constants: dict[str, float] = {}
        self.marginals: dict[str, Marginal] = {}
        for name, value in inputs.items():
            if isinstance(value, Real):
                self.constants[name] = checks.finite(f"input {name!r}", value)
            else:
                self.marginals[name] = as_marginal(name, value)
        self.dimension = len(self.marginals)
        if self.dimension == 0:
            raise ValueError("a problem needs at least one random input")
        if self.dimension > MAX_INPUTS:
            raise ValueError(f"{self.dimension} random inputs is over the limit of {MAX_INPUTS}")
        self.columns = [self.names.index(name) for name in self.marginals]
        self.gaussian = all(isinstance(each, Normal) for each in self.marginals.values())
        self._factor = None
        if correlation is not None:
            self._factor = torch.from_numpy(copula_factor(list(self.marginals), correlation))
        # Quantiles, unlike moments, exist for every distribution.
        levels = torch.tensor([-1.0, 0.0, 1.0], dtype=torch.float64, device="cpu")
        quantiles = self.at_scores(levels[:, None].expand(3, self.dimension)).x
        low, self._centre, high = quantiles[:, self.columns]
        self._spread = (high - low) / 2

    def at(self, u: Tensor) -> Sites:
        """The sites of ``(n, dimension)`` independent standard normal variables."""
        return self.at_scores(u if self._factor is None else u @ self._factor.to(u.device).mT)

    def at_scores(self, scores: Tensor) -> Sites:
        """The sites whose random inputs have these ``(n, r)`` scores."""
        by_input = dict(zip(self.marginals, scores.mT.contiguous(), strict=True))
        columns = [
            self.marginals[name].from_normal(by_input[name])
            if name in by_input
            else scores.new_full((len(scores),), self.constants[name])
            for name in self.names
        ]
        return Sites(torch.stack(columns).mT, scores)

    def locate(self, x: Tensor) -> Sites:
        """The sites of ``(..., d)`` physical values."""
        pairs = zip(self.marginals.values(), self.columns, strict=True)
        return Sites(x, torch.stack([each.to_normal(x[..., i]) for each, i in pairs], dim=-1))

    def check_points(self, x: np.ndarray) -> None:
        """Refuse ``(n, d)`` points that cannot belong to this problem."""
        for name, column in zip(self.names, x.T, strict=True):
            if not np.isfinite(column).all():
                raise ValueError(f"x has a value of {name!r} that is not finite")
            if name in self.constants and not np.allclose(column, self.constants[name], 1e-3, 0):
                raise ValueError(
                    f"x varies {name!r}, which is the constant {self.constants[name]:g}"
                )

    def independent(self, scores: Tensor) -> Tensor:
        """The independent standard normal variables behind ``(n, r)`` scores."""
        if self._factor is None:
            return scores
        factor = self._factor.to(scores.device)
        return torch.linalg.solve_triangular(factor, scores.mT, upper=False).mT

    def gradient_by_scores(self, gradient: Tensor) -> Tensor:
        """``(n, r)`` gradients by the scores, from those by the independent variables."""
        if self._factor is None:
            return gradient
        factor = self._factor.to(gradient.device)
        return torch.linalg.solve_triangular(factor, gradient, upper=False, left=False)

    def standardise(self, x: Tensor) -> Tensor:
        """``(..., r)`` random inputs, less their medians, in units of their spread."""
        random = x[..., self.columns] if self.constants else x
        return (random - self._centre.to(x.device)) / self._spread.to(x.device)

"""Multi-fidelity Kriging: one Gaussian process over the true g and its approximations.

g is a multiple of each approximation, plus a discrepancy (Kennedy and O'Hagan, "Predicting the
output from a complex computer code when fast approximations are available"). A point of the process
has its coordinates in both spaces, and then the number of its model: 0 for the true one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.surrogates.kernels import General, kernel_matrix
from gpurel.surrogates.kriging.hyperparameters import NUGGET, OFFSET, Hyperparameters
from gpurel.surrogates.prior import features
from gpurel_kernels.conditioning import condition
from gpurel_kernels.correlation import Correlation, correlate
from gpurel_kernels.posterior import Posterior

SPACES = ("physical", "normal")


def in_both_spaces(inputs: InputModel, points: Points) -> Tensor:
    """``(..., 2 r + 1)`` points of the true model."""
    both = [features(inputs, space, points) for space in SPACES]
    return torch.cat([*both, torch.zeros_like(both[0][..., :1])], -1)


def seen_by(model: Hyperparameters, z: Tensor) -> Tensor:
    """``(..., r)`` the coordinates of such points in the space of one model."""
    return z.narrow(-1, SPACES.index(model.space) * model.dimension, model.dimension)


class Layer(NamedTuple):
    """The model of one approximation, in one mode.

    Attributes:
        number: the approximation's index.
        z, g: ``(n, 2 r + 1)`` the points of its calls, and their ``(n,)`` values.
        variance: its process variance, calibrated.
        slope: the multiple of its targets that those of the true g have.
    """

    number: int
    model: Hyperparameters
    z: np.ndarray
    g: np.ndarray
    variance: float
    slope: float = 0.0

    def posterior(self, like: Tensor) -> Posterior:
        """Return the approximation's own posterior, on the device of `like`."""
        z, g = like.new_tensor(self.z), like.new_tensor(self.g)
        return self.model.posterior(seen_by(self.model, z), g)


@dataclass(frozen=True, eq=False)
class FidelityPrior(Hyperparameters):
    """The multi-fidelity prior. Its own kernel and trend are those of the discrepancy.

    That trend has a further term for each layer, which is the layer's mean. So the variance allows
    for the error of each slope.

    Attributes:
        variance: the discrepancy's process variance.
    """

    layers: tuple[Layer, ...] = ()
    variance: float = 1.0

    @property
    def indices(self) -> list[int]:
        """The indices of the approximations that it uses."""
        return [layer.number for layer in self.layers]

    def lowered(self, level: float) -> Self:
        """The layers stay as they are: the constant takes up any shift, and the warp its factor."""
        model = super().lowered(level)
        if not self.spec.warped:
            return model
        factor = math.cosh(model.values[OFFSET]) / math.cosh(self.values[OFFSET])
        layers = tuple(each._replace(slope=factor * each.slope) for each in self.layers)
        return replace(model, layers=layers, variance=factor**2 * self.variance)

    @property
    def trend_prior(self) -> tuple[np.ndarray, np.ndarray]:
        own = np.arange(2).repeat(self.dimension)
        groups = np.concatenate([[-1], own, 2 + np.arange(len(self.layers))])
        return groups, np.ones(len(groups))

    def features(self, inputs: InputModel, points: Points) -> Tensor:
        return in_both_spaces(inputs, points)

    def of_model(self, z: Tensor, index: int) -> Tensor:
        """Relabel points as those of the approximation with this index."""
        number = torch.full_like(z[..., :1], 1 + self.indices.index(index))
        return torch.cat([z[..., :-1], number], -1)

    def posterior(self, z: Tensor, g: Tensor) -> Posterior:
        own = [layer.posterior(z) for layer in self.layers]
        points = [z, *(self.of_model(z.new_tensor(each.z), each.number) for each in self.layers)]
        shares = np.array([self.variance, *(each.variance for each in self.layers)]) / self._total
        noise = [torch.zeros_like(g)] + [
            share * posterior.nugget * posterior.correlation.diagonal(posterior.points)
            for posterior, share in zip(own, shares[1:].tolist(), strict=True)
        ]
        models = self._models
        precision = np.concatenate([m.precision / s for m, s in zip(models, shares, strict=True)])
        correlations = [Hyperparameters._correlation(self, z), *(each.correlation for each in own)]
        return condition(
            _Layered(self, correlations),
            _Trend(self, own),
            torch.cat(points),
            torch.cat([self.targets(g), *(each.values for each in own)]),
            process_variance=self._total,
            nugget=NUGGET,
            precision=z.new_tensor(precision),
            noise=torch.cat(noise),
        )

    def kernel(self, device: torch.device) -> Kernel:
        kernels = [super().kernel(device), *(each.model.kernel(device) for each in self.layers)]
        return FidelityKernel(self, kernels)

    def loadings(self, z: Tensor) -> Iterator[Tensor]:
        """``(...)`` how much the model of each point has of the discrepancy, and of each layer."""
        true = (z[..., -1] == 0).double()
        yield true
        for number, layer in enumerate(self.layers, start=1):
            yield layer.slope * true + (z[..., -1] == number)

    def summed(self, parts: Sequence[Callable[..., Tensor]], a: Tensor, b: Tensor | None) -> Tensor:
        """The correlations of a with b, or of each point with itself, from those of the `parts`."""
        variances = (self.variance, *(layer.variance for layer in self.layers))
        loadings = zip(self.loadings(a), self.loadings(a if b is None else b), strict=True)
        total: Any = 0.0
        for part, model, variance, (left, right) in zip(
            parts, self._models, variances, loadings, strict=True
        ):
            left = left * (variance / self._total)
            if b is None:
                total = total + part(seen_by(model, a)) * left * right
            else:
                weights = left[..., None] * right[..., None, :]
                total = total + part(seen_by(model, a), seen_by(model, b)) * weights
        return total

    @property
    def _models(self) -> list[Hyperparameters]:
        return [self, *(layer.model for layer in self.layers)]

    @property
    def _total(self) -> float:
        return self.variance + sum(each.slope**2 * each.variance for each in self.layers)


class FidelityKernel(Kernel):
    """The sum of the discrepancy's kernel and those of the approximations, which are `kernels`."""

    def __init__(self, prior: FidelityPrior, kernels: Sequence[Kernel]) -> None:
        super().__init__()
        self._prior, self.kernels = prior, torch.nn.ModuleList(kernels)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        if diag:
            return self._prior.summed([General(k).diagonal for k in self.kernels], x1, None)
        return self._prior.summed([partial(kernel_matrix, k) for k in self.kernels], x1, x2)


@dataclass(frozen=True)
class _Layered:
    """The multi-fidelity kernel as a `Correlation`, from the fused ones of its parts."""

    prior: FidelityPrior
    parts: Sequence[Correlation]

    def rows(self, points: Tensor) -> Tensor:
        return points

    columns = rows

    def between(self, rows: Tensor, columns: Tensor, scratch: Tensor | None = None) -> Tensor:
        return self.prior.summed([partial(correlate, each) for each in self.parts], rows, columns)

    def across(self, columns: Tensor, rows: Tensor, out: Tensor, spare: Tensor) -> Tensor:
        return out.copy_(self.between(columns, rows))

    def diagonal(self, points: Tensor) -> Tensor:
        return self.prior.summed([each.diagonal for each in self.parts], points, None)


@dataclass(frozen=True)
class _Trend:
    """The discrepancy's terms, each layer's mean, and each layer's terms."""

    prior: FidelityPrior
    posteriors: Sequence[Posterior]

    def __call__(self, z: Tensor) -> Tensor:
        prior, (true, *loadings) = self.prior, self.prior.loadings(z)
        own, others = [prior.basis(z.device)(seen_by(prior, z))], []
        for layer, posterior, weights, loading in zip(
            prior.layers, self.posteriors, self._weights, loadings, strict=True
        ):
            terms = posterior.basis(at := seen_by(layer.model, z))
            # The fused correlations work in place, and so have no gradient.
            correlation = (
                General(layer.model.kernel(z.device)) if z.requires_grad else posterior.correlation
            )
            mean = correlate(correlation, at, posterior.points) @ weights
            own.append((mean + terms @ posterior.coefficients)[..., None])
            others.append(terms * loading[..., None])
        return torch.cat([torch.cat(own, -1) * true[..., None], *others], -1)

    @cached_property
    def _weights(self) -> list[Tensor]:
        return [
            torch.linalg.solve_triangular(each.cholesky.mT, each.projection[:, -1:], upper=True)[
                :, 0
            ]
            for each in self.posteriors
        ]

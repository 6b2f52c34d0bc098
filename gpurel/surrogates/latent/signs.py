"""Gaussian process classification from the signs of g.

It is a classifier with a step for its likelihood, since a solver gives the same answer every time.
Rasmussen and Williams, "Gaussian processes for machine learning", Section 3.6.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpurel.inputs.model import InputModel
from gpurel.inputs.points import Points
from gpurel.surrogates.frozen_gp import FrozenGP
from gpurel.surrogates.inequalities import Sites, positive_sites
from gpurel.surrogates.kernels import named_kernel
from gpurel.surrogates.kriging.optimise import few_threads
from gpurel.surrogates.prior import FrozenPrior, features
from gpurel_kernels.conditioning import condition, conditioned_on
from gpurel_kernels.correlation import Stationary, correlate
from gpurel_kernels.posterior import Posterior, mean_variance
from gpurel_kernels.special import normal_tail

AT_THE_MEDIAN = 9.0  # the variance of the constant. Signs fix no scale, so this sets it
ROUNDS = 80  # of expectation propagation. Signs close to one another make it slow
_FIRST_SIGNS, _LAST_SIGNS = 100, 400  # the first calls are the widest, and the last the nearest
_SIGN_SHARE = 2 / math.pi  # of the variance, which a sign at even odds takes away


@dataclass(frozen=True)
class Terms:
    """The trend: a constant, each input, its square, and any `guide`.

    Attributes:
        guide: a model of the values beside a jump, whose mean is standardised by `centre` and
            `spread`. A response often jumps where it reaches some level.
    """

    guide: Posterior | None = None
    centre: float = 0.0
    spread: float = 1.0

    @staticmethod
    def guided_by(guide: Posterior | None, z: Tensor) -> "Terms":
        if guide is None:
            return Terms()
        spread, centre = torch.stack(torch.std_mean(mean_variance(guide, z)[0])).tolist()
        return Terms(guide, centre, spread) if spread > 1e-9 * abs(centre) else Terms()

    def __call__(self, z: Tensor) -> Tensor:
        guided = torch.zeros_like(z[..., :1])
        if self.guide is not None:
            mean = mean_variance(self.guide, z.flatten(0, -2))[0].view(guided.shape)
            guided = (mean - self.centre) / self.spread
        return torch.cat([torch.ones_like(guided), z, (z * z - 1) * 2**-0.5, guided], -1)


def term_variances(variances: Tensor, width: int) -> Tensor:
    """``(2 + 2 width,)`` one for each of the `Terms`, from the four of a `SignPrior`."""
    linear, square = variances[1:3, None].expand(2, width)
    return torch.cat([variances.new_full((1,), AT_THE_MEDIAN), linear, square, variances[3:]])


@dataclass(frozen=True)
class SignPrior(FrozenPrior):
    """`Terms` with independent coefficients, and a Matern 5/2 process.

    Attributes:
        log_lengths: one for each input.
        log_variances: those of the process, of the linear and the square terms, and of the guide.
    """

    coordinates: str
    log_lengths: tuple[float, ...]
    log_variances: tuple[float, ...]
    scale: float = 1.0

    @property
    def space(self) -> str:
        return self.coordinates

    @property
    def noisy(self) -> bool:
        return False

    @property
    def kinked(self) -> bool:
        """Signs cannot show that g is smooth."""
        return True

    @property
    def lengthscales(self) -> np.ndarray:
        return np.exp(self.log_lengths)

    def targets(self, g: Tensor) -> Tensor:
        return g

    def untargets(self, targets: Tensor) -> Tensor:
        return targets

    def slope(self, g: Tensor) -> Tensor:
        return torch.ones_like(g)

    def lowered(self, level: float) -> Self:
        return self

    def kernel(self, device: torch.device) -> Kernel:
        with torch.device("cpu"):
            kernel = named_kernel("matern52", len(self.log_lengths)).double()
            kernel.raw_lengthscale.data = torch.tensor([self.log_lengths], dtype=torch.float64)
        return kernel.to(device).requires_grad_(False)

    def posterior(self, z: Tensor, g: Tensor) -> Posterior:
        return self.given_signs(z, g > 0, Terms())[0]

    def given_signs(self, z: Tensor, positive: Tensor, terms: Terms) -> tuple[Posterior, Sites]:
        """The posterior, whose points are those of the sites."""
        numbers = z.new_tensor([*self.log_variances, *self.log_lengths]).exp()
        variances, bend = term_variances(numbers[:4], z.shape[1]), math.exp(self.log_variances[0])
        correlation, trend = Stationary("matern52", torch.diag(1 / numbers[4:])), terms(z)
        sign = 2 * positive.double() - 1
        matrix = trend * variances @ trend.mT + bend * correlate(correlation, z, z)
        with few_threads(len(z)):
            signed = (matrix * sign * sign[:, None]).cpu().numpy()
            sites = positive_sites(np.zeros(len(z)), signed, rounds=ROUNDS)
        rows = torch.tensor(sites.rows, device=z.device)
        values, noise = z.new_tensor(np.stack([sites.value, sites.variance / bend]))
        posterior = condition(
            correlation,
            terms,
            z[rows],
            sign[rows] * values,
            process_variance=bend,
            precision=bend / variances,
            noise=noise,
        )
        return posterior, sites


def telling_rows(count: int) -> list[int]:
    """Return the rows, of `count` signs, that a model is given: the first and the latest."""
    return [row for row in range(count) if row < _FIRST_SIGNS or row >= count - _LAST_SIGNS]


@dataclass(frozen=True)
class SignGP(FrozenGP):
    """A GP classifier. Its posterior has noisy pseudo-observations in place of the signs.

    Attributes:
        errors: ``(m,)`` for each call, how far the prediction from the others has the wrong sign,
            in standard deviations.
        score: the sum of the log probabilities of each sign, given the others.
    """

    errors: Tensor | None = None
    score: float = 0.0

    @staticmethod
    def of_signs(
        inputs: InputModel,
        prior: SignPrior,
        points: Points,
        positive: Tensor,
        guide: Posterior | None = None,
    ) -> "SignGP":
        rows = torch.tensor(telling_rows(len(points)), device=positive.device)
        z = features(inputs, prior.space, points)[rows]
        posterior, sites = prior.given_signs(z, positive[rows], Terms.guided_by(guide, z))
        wrong = z.new_tensor(-sites.margins.clip(max=0)) * (2 * positive[rows] - 1)
        errors = z.new_zeros(len(points)).index_put((rows,), wrong)
        x = points.x[rows][sites.rows.tolist()]
        return SignGP(inputs, prior, posterior, x, errors=errors, score=sites.score)

    @property
    def prior(self) -> SignPrior:
        assert isinstance(self.hyperparameters, SignPrior)
        return self.hyperparameters

    def targets(self, points: Points, g: Tensor) -> Tensor:
        """Return the values nearest to the prediction that have the sign of g."""
        sign, mean = 2.0 * (g > 0) - 1, mean_variance(self.posterior, self.features(points))[0]
        return sign * (sign * mean).clamp_min(1e-9)

    def left_out_errors(self) -> Tensor:
        assert self.errors is not None
        return self.errors

    def revealed(self, points: Points) -> Tensor:
        mean, variance = self.mean_variance(points)
        chance = normal_tail(mean / variance.sqrt())
        return 4 * _SIGN_SHARE * chance * (1 - chance)

    def with_pending(self, pending: Points) -> "SignGP":
        old, z = self.posterior, self.features(pending)
        mean, variance = mean_variance(old, z)
        noise = variance * (1 / _SIGN_SHARE - 1) / old.process_variance
        posterior = conditioned_on(old, z, mean, noise)
        return replace(self, posterior=posterior, x=torch.cat([self.x, pending.x]))

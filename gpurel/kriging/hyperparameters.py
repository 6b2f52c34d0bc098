"""The hyperparameters of one Kriging model, and the likelihood that scores them."""

import copy
import math

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpurel.kriging.kernels import RidgeMatern, freeze, kernel_matrix, named_kernel
from gpurel.kriging.recipe import TREND_DEGREES, ModelSpec
from gpurel.kriging.trends import Polynomial, full_terms, separable_terms
from gpurel.kriging.warp import Warp
from gpurel_kernels.posterior import Factors, Posterior, condition, factorize

NUGGET = 1e-10
# Rounding in g itself: no model may claim a smaller process variance, in units of `scale`.
_LEAST_VARIANCE = 1e-22

_SHORTEST_LENGTHSCALE = 0.02
_BOUNDS = {
    "kernel.directions": (-5.0, 5.0),
    "log_trend_variance": (-20.0, 20.0),
    "log_nugget": (-25.0, 1.0),
    "warp.log_width": (-3.0, 6.0),
    "warp.offset": (-4.0, 4.0),
}


class Hyperparameters(torch.nn.Module):
    """Kernel, trend and warp. The trend's coefficients and the process variance are not among them:
    the likelihood integrates out the first and is maximised over the second in closed form.

    Attributes:
        scale: the unit in which g is modelled, so that its own units do not matter.
    """

    def __init__(self, spec: ModelSpec, dimension: int, scale: float, device: torch.device) -> None:
        super().__init__()
        self.spec, self.dimension, self.scale = spec, dimension, scale
        self.own_kernel = not isinstance(spec.kernel, Kernel)
        with torch.device("cpu"):  # GPyTorch builds its modules on the default device
            self._build(spec, dimension, device)
        self.to(device=device, dtype=torch.float64)
        self.reset()

    def _build(self, spec: ModelSpec, dimension: int, device: torch.device) -> None:
        self.kernel: Kernel
        if spec.directions:
            self.kernel = RidgeMatern(dimension, spec.directions)
        elif self.own_kernel:
            self.kernel = named_kernel(spec.kernel, dimension)
        else:
            self.kernel = copy.deepcopy(spec.kernel)
        self.log_trend_variance = None
        if spec.trend == "shrunk":
            terms = separable_terms(dimension, 2)
            self.log_trend_variance = torch.nn.Parameter(torch.zeros(2))
        else:
            terms = full_terms(dimension, TREND_DEGREES.get(spec.trend, 0))
        self.basis = Polynomial(terms, dimension, device)
        self.log_nugget = torch.nn.Parameter(torch.zeros(())) if spec.noisy else None
        self.warp = Warp() if spec.warped else None

    @property
    def _typical_log_lengthscale(self) -> float:
        return math.log(3 * math.sqrt(self.dimension))

    @property
    def bounds(self) -> dict[str, tuple[float, float]] | None:
        """Bounds on the parameters by name. A user's kernel brings its own constraints."""
        if not self.own_kernel:
            return None
        lengths = math.log(_SHORTEST_LENGTHSCALE), math.log(self.spec.max_lengthscale)
        every = _BOUNDS | {"kernel.raw_lengthscale": lengths}
        return {name: every[name] for name, _ in self.named_parameters()}

    @torch.no_grad()
    def reset(self, log_stretch: float = 0.0) -> None:
        """Go to a starting point, with lengthscales ``exp(log_stretch)`` times the typical one."""
        if self.own_kernel:
            start = self._typical_log_lengthscale + log_stretch
            self.kernel.raw_lengthscale.fill_(min(start, math.log(self.spec.max_lengthscale)))
        else:
            self.kernel.load_state_dict(self.spec.kernel.state_dict())  # type: ignore[union-attr]
        if self.log_trend_variance is not None:
            self.log_trend_variance[0], self.log_trend_variance[1] = -2.0, -6.0
        if self.log_nugget is not None:
            self.log_nugget.fill_(-7.0)
        if self.warp is not None:
            self.warp.log_width.fill_(1.0)
            self.warp.offset.zero_()

    def targets(self, g: Tensor) -> Tensor:
        """What the Gaussian process models: g in units of `scale`, warped. It has the sign of g."""
        return g / self.scale if self.warp is None else self.warp(g / self.scale)

    def untargets(self, targets: Tensor) -> Tensor:
        """The inverse of `targets`."""
        return self.scale * (targets if self.warp is None else self.warp.inverse(targets))

    def loss(self, z: Tensor, g: Tensor) -> Tensor:
        """Negative log of the restricted, concentrated likelihood times the prior."""
        factors, precision, freedom = self._factorize(z, g)
        loss = (
            0.5 * freedom * torch.log(factors.misfit / freedom + _LEAST_VARIANCE)
            + factors.cholesky.diagonal().log().sum()
            + factors.triangle.diagonal().abs().log().sum()
        )
        if self.log_trend_variance is not None:
            loss = loss - 0.5 * precision[1:].log().sum()
        if self.warp is not None:
            loss = loss - freedom * self.warp.log_slope(g / self.scale).mean()
        return loss + self._penalty()

    @torch.no_grad()
    def posterior(self, z: Tensor, g: Tensor) -> Posterior:
        """The frozen posterior of `targets`, given g at the ``(m, r)`` standardised points z."""
        factors, precision, freedom = self._factorize(z, g)
        # Fitted directions absorb degrees of freedom, as the trend's coefficients do.
        freedom -= self.spec.directions * self.dimension
        # Equal values say nothing of how far g can vary; take it to vary by its own size.
        variance = 1.0 if is_flat(g) else float(factors.misfit) / max(freedom, 1) + _LEAST_VARIANCE
        return condition(
            freeze(self.kernel, self.dimension),
            self.basis,
            z,
            self.targets(g),
            process_variance=variance,
            nugget=factors.nugget + (0 if self.log_nugget is None else math.exp(self.log_nugget)),
            precision=precision,
        )

    def _factorize(self, z: Tensor, g: Tensor) -> tuple[Factors, Tensor, int]:
        if self.log_trend_variance is None:
            flat_terms = len(self.basis.terms)
            precision = z.new_zeros(flat_terms)
        else:
            flat_terms = 1
            groups = torch.exp(-self.log_trend_variance).repeat_interleave(self.dimension)
            precision = torch.cat([z.new_zeros(1), groups])
        matrix = self.kernel.forward(z, z) if self.own_kernel else kernel_matrix(self.kernel, z, z)
        if self.log_nugget is not None:
            matrix = matrix + torch.diag(self.log_nugget.exp() * matrix.diagonal())
        factors = factorize(matrix, self.basis(z), self.targets(g), precision, NUGGET)
        return factors, precision, max(len(z) - flat_terms, 1)

    def _penalty(self) -> Tensor | float:
        if not self.own_kernel:
            priors = self.kernel.named_priors()
            return -sum(prior.log_prob(value(owner)).sum() for _, owner, prior, value, _ in priors)
        logs = self.kernel.raw_lengthscale
        centre = logs.mean()
        # Heavy tails tie the lengthscales together, yet let an idle input's run away.
        penalty = 2.5 * torch.log1p((logs - centre).square() / 4).sum()
        penalty = penalty + 0.5 * ((centre - self._typical_log_lengthscale) / 2).square()
        if self.log_nugget is not None:
            penalty = penalty + 0.5 * ((self.log_nugget + 8) / 5).square()
        if self.log_trend_variance is not None:
            penalty = penalty + 0.5 * ((self.log_trend_variance + 3) / 4).square().sum()
        if self.warp is not None:
            penalty = penalty + 0.5 * ((self.warp.log_width - 1) / 2).square()
            penalty = penalty + 0.5 * (self.warp.offset / 2).square()
        return penalty


def is_flat(g: Tensor) -> bool:
    """Whether all values are the same, but for rounding."""
    return bool(g.max() - g.min() <= 1e-14 * g.abs().max())

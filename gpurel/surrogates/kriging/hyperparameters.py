"""The hyperparameters of one Kriging model. They are few, and so are kept on the host."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpurel.surrogates.kernels import RidgeMatern, freeze, named_kernel
from gpurel.surrogates.kriging.spec import ADDITIVE, TREND_DEGREES, ModelSpec
from gpurel.surrogates.kriging.trends import (
    WAVES,
    Factor,
    FactoredTrend,
    Term,
    additive_terms,
    full_terms,
    polynomial,
    separable_terms,
)
from gpurel.surrogates.kriging.warp import Warp
from gpurel.surrogates.plateaus import NO_PLATEAUS, Bounded, Plateaus, bounded
from gpurel.surrogates.prior import FrozenPrior
from gpurel_kernels.conditioning import condition, misfit
from gpurel_kernels.correlation import Correlation, Family, Stationary
from gpurel_kernels.posterior import Basis, Posterior

NUGGET = 1e-10
# Rounding in g itself: no model may claim a smaller process variance, in units of `scale`.
LEAST_VARIANCE = 1e-22

# Stores keep these names.
LENGTHS, DIRECTIONS, SCALES = "kernel.raw_lengthscale", "kernel.directions", "kernel.log_scales"
PARTS = "kernel.log_parts"
TREND, NOISE, WIDTH, OFFSET = "log_trend_variance", "log_nugget", "warp.log_width", "warp.offset"


@dataclass(frozen=True, eq=False)
class Hyperparameters(FrozenPrior):
    """The hyperparameters of the kernel, the trend and the warp.

    The trend's coefficients are integrated out of the likelihood, and the process variance is
    profiled out in closed form, so neither is among them.

    Attributes:
        scale: the unit in which g is modelled, so that its own units do not matter.
        terms: those of the trend.
        values: by name. Those of a user's kernel are its raw parameters.
        factor: it turns a ``"shrunk"`` trend into a `FactoredTrend`, in stored pieces.
        plateaus: as in `FrozenPrior`.
    """

    spec: ModelSpec
    dimension: int
    scale: float
    terms: tuple[Term, ...]
    values: Mapping[str, np.ndarray]
    factor: Factor | None = None
    plateaus: Plateaus = NO_PLATEAUS

    @staticmethod
    def initial(
        spec: ModelSpec, dimension: int, scale: float, log_stretch: float = 0.0
    ) -> "Hyperparameters":
        """A starting point, with lengthscales ``exp(log_stretch)`` times the typical one."""
        if isinstance(spec.kernel, Kernel):
            learned = (pair for pair in spec.kernel.named_parameters() if pair[1].requires_grad)
            values = {f"kernel.{name}": p.detach().cpu().double().numpy() for name, p in learned}
        else:
            start = typical_log_lengthscale(dimension) + log_stretch
            values = {LENGTHS: np.full((1, dimension), min(start, math.log(spec.max_lengthscale)))}
        if spec.directions:
            values[DIRECTIONS] = np.zeros((dimension, spec.directions))
        if spec.trend == "shrunk":
            terms, values[TREND] = separable_terms(dimension, 2), np.array([-2.0, -6.0])
        elif spec.trend == ADDITIVE:
            terms, values[TREND] = [], np.array([0.0, -4.0, *[-2.0] * WAVES])
        else:
            terms = full_terms(dimension, TREND_DEGREES.get(spec.trend, 0))
        if spec.noisy:
            values[NOISE] = np.array(-7.0)
        if spec.warped:
            values |= {WIDTH: np.array(1.0), OFFSET: np.array(0.0)}
        return Hyperparameters(spec, dimension, scale, tuple(terms), values)

    def changed(self, values: Mapping[str, np.ndarray]) -> Self:
        return replace(self, values={**self.values, **values})

    def lowered(self, level: float) -> Self:
        """Hyperparameters that give the same model for ``g - level``."""
        model = replace(self, plateaus=self.plateaus.lowered(level))
        if (warp := self.warp) is None:
            return model
        centre = math.sinh(warp.offset) - level / self.scale / math.exp(warp.log_width)
        return model.changed({OFFSET: np.array(math.asinh(centre))})

    @property
    def space(self) -> str:
        return self.spec.space

    @property
    def noisy(self) -> bool:
        return self.spec.noisy

    @property
    def lengthscales(self) -> np.ndarray | None:
        named = self.own_kernel and LENGTHS in self.values
        return np.exp(self.values[LENGTHS][0]) if named else None

    @property
    def own_kernel(self) -> bool:
        return not isinstance(self.spec.kernel, Kernel)

    @property
    def metric(self) -> np.ndarray:
        """``(d, e)`` a named kernel is a function of the distance ``|(a - b) @ metric|``."""
        diagonal = np.diag(np.exp(-self.values[LENGTHS][0]))
        return np.hstack([diagonal, self.values[DIRECTIONS]]) if self.spec.directions else diagonal

    @property
    def trend_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """``(p,)`` which of the `TREND` variances each coefficient has, or -1 if its prior is flat,
        and ``(p,)`` a factor on that variance."""
        groups = np.append(-1, np.arange(len(self.values[TREND])).repeat(self.dimension))
        return groups, np.ones(len(groups))

    @property
    def centre(self) -> np.ndarray | None:
        """``(p,)`` the coefficients about which the trend is linearised, if it is not linear."""
        return None

    @property
    def precision(self) -> np.ndarray:
        """``(p,)`` prior precision of the trend's coefficients; 0 for a flat prior."""
        if TREND not in self.values:
            return np.zeros(len(self.terms))
        groups, factors = self.trend_prior
        return (groups >= 0) * np.exp(-self.values[TREND])[groups] / factors

    @property
    def flat_terms(self) -> int:
        return 1 if TREND in self.values else len(self.terms)

    @property
    def noise(self) -> float:
        """The learned share of the variance that is noise."""
        return math.exp(self.values[NOISE]) if self.spec.noisy else 0.0

    @property
    def warp(self) -> Warp | None:
        if not self.spec.warped:
            return None
        return Warp(float(self.values[WIDTH]), float(self.values[OFFSET]))

    def kernel(self, device: torch.device) -> Kernel:
        """The GPyTorch kernel with these values."""
        with torch.device("cpu"):  # GPyTorch builds its modules on the default device
            kernel = self._new_kernel()
        for name, parameter in kernel.to(device, torch.float64).named_parameters("kernel"):
            if name in self.values:
                parameter.data = parameter.new_tensor(self.values[name])
        return kernel.requires_grad_(False)

    def _new_kernel(self) -> Kernel:
        if isinstance(self.spec.kernel, Kernel):
            return copy.deepcopy(self.spec.kernel)
        if self.spec.directions:
            return RidgeMatern(self.dimension, self.spec.directions)
        return named_kernel(self.spec.kernel, self.dimension)

    def basis(self, device: torch.device) -> Basis:
        """The trend's terms, as a function of standardised points."""
        if self.spec.trend == ADDITIVE:
            return additive_terms
        if self.factor is None:
            return polynomial(self.terms, self.dimension, device)
        return FactoredTrend(self.factor, device)

    def targets(self, g: Tensor) -> Tensor:
        """Return the values that the GP models: g over `scale`, warped. They have the sign of g."""
        return g / self.scale if self.warp is None else self.warp(g / self.scale)

    def untargets(self, targets: Tensor) -> Tensor:
        """The inverse of `targets`."""
        g = self.unwarped(targets)
        return g.clamp(*self.plateaus) if self.plateaus else g

    def unwarped(self, targets: Tensor) -> Tensor:
        """The g that these stand for, were it not cut off at any plateau."""
        return self.scale * (targets if self.warp is None else self.warp.inverse(targets))

    def host_targets(self, g: np.ndarray) -> np.ndarray:
        return self.targets(torch.from_numpy(g)).numpy()

    def slope(self, g: Tensor) -> Tensor:
        log_slope = 0 * g if self.warp is None else self.warp.log_slope(g / self.scale)
        return self.scale * torch.exp(-log_slope)

    def posterior(self, z: Tensor, g: Tensor) -> Posterior:
        """The frozen posterior of `targets`, given g at the ``(m, r)`` standardised points z."""
        return self.bounded(z, g).posterior if self.plateaus else self._interpolating(z, g)

    def bounded(self, z: Tensor, g: Tensor) -> Bounded:
        """The `posterior`, in which the calls on a plateau are bounds."""
        between = (side := self.plateaus.side(g)) == 0
        if between.all() or between.sum() < 2:
            return Bounded(self._interpolating(z, g), 0.0)
        known = self._interpolating(z[between], g[between])
        return bounded(known, z, self.targets(g), side)

    def _interpolating(self, z: Tensor, g: Tensor) -> Posterior:
        precision, centre = self.precision, self.centre
        unit = condition(
            self._correlation(z),
            self.basis(z.device),
            z,
            self.targets(g),
            process_variance=1.0,
            nugget=NUGGET + self.noise,
            precision=z.new_tensor(precision),
            centre=None if centre is None else z.new_tensor(centre),
        )
        residual, *extremes = torch.stack([misfit(unit), *g.aminmax()]).tolist()
        residual += 0 if centre is None else precision @ centre**2
        # Equal values say nothing of how far g can vary; take it to vary by its own size.
        if is_flat(np.array(extremes)):
            return unit
        return replace(unit, process_variance=residual / self.freedom(len(z)) + LEAST_VARIANCE)

    def _correlation(self, z: Tensor) -> Correlation:
        """The fast form of the `kernel`, on the device of z."""
        if isinstance(self.spec.kernel, Kernel):
            return freeze(self.kernel(z.device), self.dimension)
        return Stationary(cast(Family, self.spec.kernel), z.new_tensor(self.metric))

    def freedom(self, count: int) -> int:
        """Return the degrees of freedom, less those of fitted directions and trend terms."""
        return max(count - self.flat_terms - self.spec.directions * self.dimension, 1)


def typical_log_lengthscale(dimension: int) -> float:
    return math.log(3 * math.sqrt(dimension))


def is_flat(g: np.ndarray) -> bool:
    """Whether all values are the same, but for rounding."""
    return bool(g.max() - g.min() <= 1e-14 * abs(g).max())

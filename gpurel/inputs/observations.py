"""What has been observed of a structure, as likelihoods of its inputs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import special

from gpurel import checks
from gpurel.inputs.conversion import as_marginal

Quantity = str | Callable[..., Any]

# A hard bound is a wall this steep, in units of the quantity's spread, so tempering can climb it.
_WALL = 1e9


class Observation(ABC):
    """Something learned about a `quantity`: an input's name, or a cheap function of inputs."""

    usable = True

    def __init__(self, quantity: Quantity, time: float | None) -> None:
        if not isinstance(quantity, str) and not callable(quantity):
            raise TypeError(
                f"{type(self).__name__} needs an input's name or a function, got {quantity!r}"
            )
        self.quantity = quantity
        self.time = None if time is None else checks.finite("time", time)

    @abstractmethod
    def _log_likelihood(self, quantity: np.ndarray, spread: float) -> np.ndarray:
        """At ``(n,)`` values of the quantity, whose spread under the prior is `spread`."""

    def _misfit(self, quantity: np.ndarray) -> float:
        """By how many of its own standard deviations it misses ``(n,)`` posterior values."""
        return 0.0

    def __repr__(self) -> str:
        name = getattr(self.quantity, "__name__", repr(self.quantity))
        return f"{type(self).__name__}({name})"


class Measurement(Observation):
    """A measured value of a quantity: the true one plus an error.

    Args:
        quantity: an input's name, or a cheap function of some inputs by name.
        value: what was measured.
        std: the standard deviation of a normal error.
        error: in place of `std`, any distribution of the error.
        time: when it was measured, if the quantity depends on time.
    """

    def __init__(
        self,
        quantity: Quantity,
        *,
        value: float,
        std: float | None = None,
        error: Any = None,
        time: float | None = None,
    ) -> None:
        super().__init__(quantity, time)
        if (std is None) == (error is None):
            raise TypeError("Measurement takes exactly one of std and error")
        self.value = checks.finite("Measurement: value", value)
        self.std = None if std is None else checks.positive("Measurement: std", std)
        self.error = None if error is None else as_marginal("error", error)
        if self.error is not None and self.error.has_atoms:
            raise ValueError("Measurement: the error needs a density, and so cannot be discrete")

    def _log_likelihood(self, quantity: np.ndarray, spread: float) -> np.ndarray:
        error = self.value - quantity
        if self.error is None:
            return -0.5 * (error / self.std) ** 2
        density = self.error.distribution.logpdf(error)
        # Outside a bounded error's range, slope down from it, as at a hard bound.
        outside = abs(error - self.error.distribution.ppf(0.5)) / spread
        return np.where(np.isfinite(density), density, -_WALL * outside)

    def _misfit(self, quantity: np.ndarray) -> float:
        error = self.value - np.median(quantity)
        if self.error is None:
            return abs(error / self.std)
        tail = min(self.error.distribution.cdf(error), self.error.distribution.sf(error))
        return -special.ndtri(tail)


class Bound(Observation):
    """A quantity was found to lie above or below a value: a proof load survived, no defect found.

    Args:
        quantity: an input's name, or a cheap function of some inputs by name.
        above: it exceeds this.
        below: it is under this.
        std: the standard deviation of a normal error in the finding. Left out, there is none.
        time: when it was found, if the quantity depends on time.
    """

    def __init__(
        self,
        quantity: Quantity,
        *,
        above: float | None = None,
        below: float | None = None,
        std: float | None = None,
        time: float | None = None,
    ) -> None:
        super().__init__(quantity, time)
        if above is None and below is None:
            raise TypeError("Bound needs above, below, or both")
        self.above = -np.inf if above is None else checks.finite("Bound: above", above)
        self.below = np.inf if below is None else checks.finite("Bound: below", below)
        if self.above >= self.below:
            raise ValueError(f"Bound: nothing lies above {above} and below {below}")
        self.std = None if std is None else checks.positive("Bound: std", std)

    def _log_likelihood(self, quantity: np.ndarray, spread: float) -> np.ndarray:
        quantity = quantity.clip(-1e300, 1e300)
        near, far = np.sort([quantity - self.above, self.below - quantity], axis=0)
        if self.std is None:
            return _WALL * np.minimum(near / spread, 0)
        inside = special.log_ndtr(near / self.std)
        return inside + np.log1p(-np.exp(special.log_ndtr(-far / self.std) - inside))

    def _misfit(self, quantity: np.ndarray) -> float:
        outside = np.median(np.maximum(self.above - quantity, quantity - self.below))
        return 0.0 if outside <= 0 else outside / self.std if self.std else np.inf


class Likelihood(Observation):
    """Any other evidence, as a cheap function of some inputs by name that gives its log-likelihood.

    Args:
        log_likelihood: the natural logarithm of the evidence's probability or density. It may be
            off by a constant, and ``-inf`` where the evidence is impossible.
        time: the instant at which it sees the processes and ``t``.
    """

    def __init__(self, log_likelihood: Callable[..., Any], *, time: float | None = None) -> None:
        if not callable(log_likelihood):
            raise TypeError(f"Likelihood needs a function, got {log_likelihood!r}")
        super().__init__(log_likelihood, time)

    def _log_likelihood(self, quantity: np.ndarray, spread: float) -> np.ndarray:
        return quantity


def as_observations(given: Any) -> tuple[Observation, ...]:
    """One observation or several, as a tuple."""
    items = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for item in items:
        if not isinstance(item, Observation):
            raise TypeError(
                f"an observation must be a Measurement, Bound or Likelihood, got {item!r}"
            )
    return items

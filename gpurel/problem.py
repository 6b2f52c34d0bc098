"""A reliability problem: random inputs and a limit state."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpurel import checks
from gpurel.inputs.correlation import Pairs
from gpurel.inputs.joint import Joint
from gpurel.inputs.process import CoarseTimeStepWarning
from gpurel.solvers.answers import AnswerReader, as_array
from gpurel.solvers.function import call, check_signature


class Problem:
    """Random inputs, and a limit state g that fails where ``g <= 0``.

    Args:
        inputs: by name, a gpurel distribution, a frozen continuous ``scipy.stats`` distribution,
            or a number for a constant.
        limit_state: takes every input by name, as NumPy arrays, and returns g for each point.
        correlation: correlations of the Gaussian copula, as ``{("a", "b"): 0.3}``. `nataf`
            converts Pearson's.
        time: increasing instants. The limit state then also takes ``t``, inputs may be random
            processes, and Pf is the probability of a failure at any instant.
        vectorized: if false, the limit state gets floats, one call at a time.
        system: ``"series"`` or ``"parallel"`` if the limit state returns one value for each of
            several failure modes. A series system fails when any mode does, a parallel one when
            all do.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        limit_state: Callable[..., Any],
        *,
        correlation: Pairs | None = None,
        time: ArrayLike | None = None,
        vectorized: bool = True,
        system: str | None = None,
    ) -> None:
        self._joint = Joint(inputs, correlation, time)
        check_signature(limit_state, self._joint.names, "the limit state")
        if system is not None:
            checks.one_of("system", system, ("series", "parallel"))
        self.inputs = dict(inputs)
        self.limit_state = limit_state
        self.correlation = dict(correlation or {})
        self.vectorized = vectorized
        self.system = system
        self._reader = AnswerReader(system is not None)
        self.time = None if self._joint.time is None else self._joint.time.numpy().copy()
        for process in self._joint.processes.values():
            if process.warning:
                warnings.warn(process.warning, CoarseTimeStepWarning, stacklevel=2)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column of a point: the inputs, and then ``t`` if there is time."""
        return self._joint.names

    def evaluate(self, x: ArrayLike) -> np.ndarray:
        """g at ``(n, d)`` points in input order: ``(n,)``, or ``(n, k)`` for k failure modes."""
        points = self._points(x)
        parts = list(self._call(points)) if len(points) else [np.empty((0, 1))]
        return self._shaped(np.concatenate(parts))

    def _call(self, x: np.ndarray) -> Iterator[np.ndarray]:
        return call(
            self.limit_state, self.names, x, vectorized=self.vectorized, reader=self._reader
        )

    def _points(self, x: ArrayLike) -> np.ndarray:
        points = as_array(x)
        if points.shape == (len(self.names),):
            points = points[None]
        if points.ndim != 2 or points.shape[1] != len(self.names):
            raise ValueError(
                f"x must have shape (n, {len(self.names)}), with the columns "
                f"{', '.join(self.names)}; got {points.shape}"
            )
        return points

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values if self.system else values[:, 0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(inputs={self.inputs!r})"

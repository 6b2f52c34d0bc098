"""A reliability problem: random inputs and a limit state."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpurel import checks
from gpurel.inputs.correlation import Pairs
from gpurel.inputs.process import CoarseTimeStepWarning
from gpurel.inputs.systems import CutSets, KOutOfN, as_system
from gpurel.inputs.time_variant import input_model
from gpurel.io.digests import existing_paths
from gpurel.io.text import FilePath
from gpurel.solvers.answers import AnswerReader, as_array
from gpurel.solvers.external.command import Command
from gpurel.solvers.function import Solver, keywords_for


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
        vectorized: if false, the limit state gets floats, one call at a time. A `Command` does.
        system: how the failure modes combine, if the limit state returns a value for each of up to
            10,000. A ``"series"`` system fails when any mode does, and a ``"parallel"`` one when
            all do. `CutSets` and `KOutOfN` state the others.
        response: in place of `limit_state`, a function that gives a load effect Y in the same way.
        threshold: failure is ``Y >= threshold``, so that ``g = threshold - Y``.
        version: your own name for this state of the model. A store refuses another version, and
            does not warn of changed code while the version is the same.
        depends_on: files and folders that the model reads. A store refuses them once they change.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        limit_state: Callable[..., Any] | None = None,
        *,
        correlation: Pairs | None = None,
        time: ArrayLike | None = None,
        vectorized: bool = True,
        system: str | CutSets | KOutOfN | None = None,
        response: Callable[..., Any] | None = None,
        threshold: float | None = None,
        version: str | int | None = None,
        depends_on: FilePath | Iterable[FilePath] = (),
    ) -> None:
        self._inputs = input_model(inputs, correlation, time)
        function = limit_state if response is None else response
        if function is None or (limit_state is not None and response is not None):
            raise TypeError("a Problem takes a limit_state, or else a response and a threshold")
        if (response is None) != (threshold is None):
            raise TypeError("response= and threshold= go together: failure is Y >= threshold")
        role = "the limit state" if response is None else "the response"
        self._keywords = keywords_for(function, self._inputs.names, role)
        if isinstance(function, Command):
            function._check(self._inputs.names)
        if isinstance(version, bool) or not isinstance(version, str | int | None):
            raise TypeError(f"version must be a string or a whole number, got {version!r}")
        self.version, self.depends_on = version, existing_paths("depends_on", depends_on)
        self.response = response
        self.threshold = None if threshold is None else checks.finite("threshold", threshold)
        self.inputs = dict(inputs)
        self.limit_state = function if response is None else self._threshold_less_response
        self.correlation = dict(correlation or {})
        self.vectorized = vectorized and not isinstance(function, Command)
        self.system, self._system = system, as_system(system)
        self._reader = AnswerReader(system is not None)
        self.time = None if self._inputs.time is None else self._inputs.time.numpy().copy()
        for process in self._inputs.processes.values():
            if process.warning:
                warnings.warn(process.warning, CoarseTimeStepWarning, stacklevel=2)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column of a point: the inputs, and then ``t`` if there is time."""
        return self._inputs.names

    def evaluate(self, x: ArrayLike) -> np.ndarray:
        """g at ``(n, d)`` points in input order: ``(n,)``, or ``(n, k)`` for k failure modes.

        A dict or a pandas table of the inputs is read by name.
        """
        points = self._points(x)
        return self._shaped(self._solver.evaluate(points) if len(points) else np.empty((0, 1)))

    @property
    def _solver(self) -> Solver:
        function = self.limit_state if self.response is None else self.response
        return Solver(
            function, self.names, self._keywords, self.vectorized, self._reader, self.threshold
        )

    def _threshold_less_response(self, **inputs: Any) -> np.ndarray:
        keyed = {checks.spelled_as(name, self._keywords): value for name, value in inputs.items()}
        return self._solver.to_g(as_array(self._solver.function(**keyed)))

    def _points(self, x: ArrayLike) -> np.ndarray:
        points = self._by_name(x) if self._has_names(x) else as_array(x)
        if points.shape == (len(self.names),):
            points = points[None]
        if points.ndim != 2 or points.shape[1] != len(self.names):
            raise ValueError(
                f"x must have shape (n, {len(self.names)}), with the columns "
                f"{', '.join(self.names)}; got {points.shape}"
            )
        return points

    def _has_names(self, x: Any) -> bool:
        """Whether it is a dict, or a table such as pandas' whose labels must be heeded."""
        labels, names = list(x.keys()) if hasattr(x, "keys") else [], self.names
        moved = any(label in names and names.index(label) != i for i, label in enumerate(labels))
        return isinstance(x, Mapping) or moved or set(names) <= set(labels)

    def _by_name(self, x: Any) -> np.ndarray:
        if missing := [name for name in self.names if name not in x]:
            raise ValueError(f"x has no values for {', '.join(missing)}")
        return np.stack(np.broadcast_arrays(*(as_array(x[name]) for name in self.names)), axis=-1)

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values if self.system else values[:, 0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(inputs={self.inputs!r})"

"""The one loop: ask for points, call the solver, tell the answers."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import ArrayLike

from gpurel.inputs.observations import Observation, as_observations
from gpurel.methods.adaptive import AdaptiveRun
from gpurel.methods.method import MAX_TRAINING_POINTS, Method
from gpurel.methods.recipes import resolve
from gpurel.methods.run import RUNNING
from gpurel.options import settings_for
from gpurel.problem import Problem
from gpurel.progress import progress_bar
from gpurel.result import Result
from gpurel.solvers.answers import AnswerReader
from gpurel.solvers.function import SolverError, describe
from gpurel.solvers.ledger import Ledger


class Study:
    """An analysis that can be run whole, or step by step with `ask` and `tell`.

    Args:
        problem: the inputs and the limit state.
        method: a name (``gpurel methods`` lists them) or a `Method`.
        tolerance: for ``auto``, the largest relative half-width of the interval. For the others,
            the largest sampling coefficient of variation, and the largest ESC where that is used.
        confidence: the level of the intervals.
        batch: points in each iteration after the initial design.
        max_calls: the budget. By default 500 for a Kriging method, and ten million for the others.
        population: the number of samples. Left out, it grows as needed.
        observations: measurements and other findings. Pf is then conditional on them.
        data: earlier calls, as ``(x, g)`` or a `Result`. They count in `Result.calls`, but not
            against `max_calls`. A result also brings its observations, if none are given.
        device: ``"auto"``, ``"cpu"``, ``"cuda"`` or ``"cuda:N"``.
        seed: makes the study repeatable on one kind of device.
        progress: show a progress bar during `run`.
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Method = "auto",
        *,
        tolerance: float = 0.05,
        confidence: float = 0.95,
        batch: int = 1,
        max_calls: int | None = None,
        population: int | None = None,
        observations: Observation | Iterable[Observation] = (),
        data: Result | tuple[ArrayLike, ArrayLike] | None = None,
        device: str | torch.device = "auto",
        seed: int | None = None,
        progress: bool = True,
    ) -> None:
        self.problem, self._method, self._progress = problem, resolve(method), progress
        earlier = data if isinstance(data, Result) else None
        observations = as_observations(observations) or (earlier.observations if earlier else ())
        if earlier and not set(earlier.observations) <= set(observations):
            warnings.warn(
                "observations= replaces the observations of data; to add to them, use data.update",
                stacklevel=2,
            )
        self._settings = settings_for(
            problem,
            self._method,
            tolerance=tolerance,
            confidence=confidence,
            batch=batch,
            max_calls=max_calls,
            population=population,
            observations=observations,
            has_data=data is not None,
            device=device,
            seed=seed,
        )
        self._ledger = Ledger(problem._joint)
        self._reader = AnswerReader(problem.system is not None)
        if data is not None:
            self.tell(*_earlier_calls(problem, data))
            budget = self._settings.max_calls + self._ledger.count
            self._settings = replace(self._settings, max_calls=min(budget, MAX_TRAINING_POINTS))
        same_method = earlier is not None and earlier.method == self._method.name
        evidence = (
            earlier._evidence
            if earlier and same_method and earlier.names == problem.names
            else None
        )
        self._run = self._method.start(self._settings, self._ledger, evidence)

    def run(self) -> Result:
        """Call the limit state until the method stops. Pending points go first.

        Whatever exception stops it carries the calls so far as its attributes ``x`` and ``g``.
        """
        with progress_bar(self._method.name, self._progress) as show:
            try:
                while not self.done:
                    self._call(self.pending if len(self._ledger.pending) else self.ask())
                    self._run.advance()
                    show(self._ledger.count, self._run.history)
            except BaseException as error:
                self._attach(error)
                raise
        return self.result()

    @property
    def done(self) -> bool:
        """Whether the method has stopped."""
        self._run.advance()
        return self._run.status != RUNNING

    @property
    def pending(self) -> np.ndarray:
        """``(n, d)`` points that were asked for and not yet told."""
        return self._ledger.pending.copy()

    def ask(self) -> np.ndarray:
        """``(q, d)`` new points to call: the initial design, and then `batch` at a time.

        They complement the pending points. There are none when the study is done, or when it
        cannot go on until pending points are told.
        """
        room = self._settings.max_calls - self._ledger.count - len(self._ledger.pending)
        x = self.pending[:0] if self.done or room <= 0 else self._run.propose(room)
        if len(x) == 0 and not self.done:
            warnings.warn(
                "ask has no more points until those in study.pending are told, or cancelled",
                stacklevel=2,
            )
        self._ledger.expect(x)
        return np.array(x, order="C")

    def tell(self, x: ArrayLike, g: ArrayLike) -> None:
        """Record the values `g` at ``(n, d)`` points, asked for or not, in any order.

        Raises:
            SolverError: if some values are not finite. The others are recorded first.
        """
        points = self.problem._points(x)
        if len(points) == 0:
            return
        self.problem._joint.check_points(points)
        self._method.check_calls(self._ledger.count + len(points))
        try:
            values = self._reader.read(g, len(points))
        except ValueError as error:
            raise ValueError(f"cannot read g: {error}") from None
        answers_all = len(points) == len(self._ledger.pending)
        self._record(points, values)
        if answers_all and isinstance(self._method, Method):  # the solver moved them, as to a grid
            self._ledger.forget(self.pending)

    def cancel(self, x: ArrayLike) -> None:
        """Give up ``(n, d)`` pending points, so that the study no longer waits for them."""
        if not isinstance(self._method, Method):
            raise ValueError(f"{self._method.name} needs the value at every point that it asks for")
        self._ledger.forget(self.problem._points(x))

    def update(self, observations: Observation | Iterable[Observation]) -> None:
        """Add observations. The study goes on under them, with every call that it has."""
        if not isinstance(self._run, AdaptiveRun) or "observations" in self._method.refuses:
            raise ValueError(
                f"a study by {self._method.name} cannot take observations as it goes. Use auto, "
                "with data=study.result() if this one has a surrogate."
            )
        every = (*self._settings.observations, *as_observations(observations))
        self._settings = self._settings.observing(every)
        self._run.update(self._settings)

    def result(self) -> Result:
        """The result so far; its status is ``"running"`` until the study is done."""
        self._run.advance()
        bounded = "confidence" not in self._method.refuses
        return Result._of(
            self._run.report(), self._method.name, self._settings, *self._calls(), bounded
        )

    def _call(self, x: np.ndarray) -> None:
        """Call the limit state, keeping what it has answered even if it then raises."""
        parts: list[np.ndarray] = []
        try:
            for part in self.problem._call(x) if len(x) else ():
                parts.append(part)
                if not np.isfinite(part).all():
                    break
        finally:
            if parts:
                values = np.concatenate(parts)
                self._record(x[: len(values)], values)

    def _record(self, x: np.ndarray, g: np.ndarray) -> None:
        if self._ledger.outputs not in (None, g.shape[1]):
            raise SolverError(
                f"the limit state gave {g.shape[1]} outputs, but {self._ledger.outputs} before", g
            )
        finite = np.isfinite(g).all(axis=1)
        self._ledger.record(x[finite], g[finite])
        if not finite.all():
            first = int(np.argmin(finite))
            error = SolverError(
                f"g is {self.problem._shaped(g)[first]} at {describe(self.problem.names, x[first])}"
                f" ({(~finite).sum()} of {len(g)} values are not finite). The others are recorded."
            )
            self._attach(error)
            raise error

    def _attach(self, error: BaseException) -> None:
        x, g = self._calls()
        vars(error).update(x=x, g=g)
        if isinstance(error, SolverError):
            error.study = self
        note = f"The {len(x):,} calls so far are kept in this exception's attributes x and g."
        if note not in getattr(error, "__notes__", ()):
            error.add_note(note)

    def _calls(self) -> tuple[np.ndarray, np.ndarray]:
        x, g = self._ledger.x.view(), self.problem._shaped(self._ledger.g).view()
        x.flags.writeable = g.flags.writeable = False
        return x, g


def _earlier_calls(
    problem: Problem, data: Result | tuple[ArrayLike, ArrayLike]
) -> tuple[ArrayLike, ArrayLike]:
    if not isinstance(data, Result):
        if not isinstance(data, tuple | list) or len(data) != 2:
            raise TypeError("data must be a pair (x, g) of earlier calls, or a Result")
        return data
    if sorted(data.names) != sorted(problem.names):
        raise ValueError(f"data has the inputs {data.names}, but the problem has {problem.names}")
    return data.x[:, [data.names.index(name) for name in problem.names]], data.g


def analyze(
    problem: Problem,
    method: str | Method = "auto",
    *,
    tolerance: float = 0.05,
    confidence: float = 0.95,
    batch: int = 1,
    max_calls: int | None = None,
    population: int | None = None,
    observations: Observation | Iterable[Observation] = (),
    data: Result | tuple[ArrayLike, ArrayLike] | None = None,
    device: str | torch.device = "auto",
    seed: int | None = None,
    progress: bool = True,
) -> Result:
    """Estimate the probability of failure. The same as ``Study(...).run()``; see `Study`."""
    return Study(**locals()).run()

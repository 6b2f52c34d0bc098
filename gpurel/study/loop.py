"""The one loop: ask for points, call the solver, tell the answers."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from gpurel.calls import events
from gpurel.calls.dataset import GRADIENT_CHECK, Query
from gpurel.calls.events import Event
from gpurel.calls.record import CallRecord
from gpurel.calls.solvers.answers import Reading
from gpurel.calls.solvers.dispatch import CURES
from gpurel.calls.solvers.function import SolverError, describe, output_error
from gpurel.inputs.observations import Observation, as_observations
from gpurel.inputs.systems import check_modes
from gpurel.io.text import FilePath
from gpurel.methods.method import Method
from gpurel.methods.recipes import resolve
from gpurel.methods.run import RUNNING
from gpurel.problem import Problem
from gpurel.result import Result
from gpurel.result.answer import Answer
from gpurel.sources.gradient_check import GradientCheck
from gpurel.storage.journal import Journal
from gpurel.study import options
from gpurel.study.calling import Caller
from gpurel.study.earlier import (
    Data,
    approximate_calls,
    calls_lost,
    earlier_calls,
    has_mere_headings,
    observations_left_behind,
    version_of,
)
from gpurel.study.intake import Intake
from gpurel.study.opening import Opening
from gpurel.study.plausibility import far_out, mistaken_responses, unchecked_values
from gpurel.study.progress import Show, progress_bar, say
from gpurel.study.suitability import suited
from gpurel.study.versions import VersionCheck

_IDLE = "the method has nothing to call, and yet has not stopped"


class Study:
    """An analysis that can be run whole, or step by step with `ask` and `tell`.

    Args:
        problem: the inputs and the limit state.
        method: a name (``gpurel methods`` lists them) or a `Method`.
        tolerance: for ``auto``, the largest half-width of the interval, relative to Pf. For the
            other methods, the largest sampling CoV, and the largest ESC where that is used.
        confidence: the level of the intervals.
        batch: points in each iteration after the initial design.
        max_calls: the budget. By default 500 for a Kriging method, and ten million for the others.
            With 0, Pf comes from `data` alone.
        population: the number of samples. Left out, it grows as needed.
        observations: a `Measurement`, a `Bound` or a `Likelihood`, or a list of them. Pf is then
            conditional on them.
        data: earlier calls, as ``(x, g)``, a table, a `Result`, or the path of a CSV file or a
            store. They count in `Result.calls`, but not against `max_calls`. A result also brings
            its observations, if none are given.
        executor: a `concurrent.futures.Executor` or a Dask client, on which `run` makes its calls.
        store: a file that keeps every call. The same study, made again, resumes from it.
        on_error: what follows a call that fails to run. ``"stop"`` raises a `SolverError`,
            ``"fail"`` counts such points as failures, and ``"skip"`` leaves g unknown there.
        retries: further tries at a call before it counts as failed.
        timeout: seconds for each point, after which a Python function's call counts as failed.
        noisy: learn a nugget, for a solver with mesh noise.
        audit: the number of calls that validate the surrogate where it predicts safety with
            confidence, before the study may converge; 0 for none. By default ``auto`` makes as many
            as it needs, and the other methods make none.
        device: ``"auto"``, ``"cpu"``, ``"cuda"`` or ``"cuda:N"``; or a list, to share the sweeps.
        sweep_executor: an executor or a Dask client whose workers share the sweeps.
        seed: makes the study repeatable on one kind of device.
        progress: show a progress bar during `run`.
        asynchronous: a worker of the `executor` gets a new point as soon as it is free. A `batch`
            over 1 is then the number of calls at once. The seed no longer repeats the analysis.
        curve_from: a time, from which on the tolerance holds for Pf(0, t) at every instant.

    Example:
        You make the calls yourself, wherever and whenever you like.

        >>> inputs = {"r": gr.Normal(mean=15, std=4), "s": gr.Normal(mean=0, std=3)}
        >>> problem = gr.Problem(inputs, lambda r, s: r - s)
        >>> study = gr.Study(problem, seed=0)
        >>> while not study.done:
        ...     x = study.ask()
        ...     study.tell(x, x[:, 0] - x[:, 1])
        >>> round(study.result().beta, 1)
        3.0
    """

    _target: Callable[[], Any] | None = None
    _identity: Sequence[Any] = ()  # what tells that question from another in a store
    _per_mode = _owes_approximate = False
    _gradient_check: GradientCheck | None = None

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
        data: Data | None = None,
        executor: Any = None,
        store: FilePath | None = None,
        on_error: str = "stop",
        retries: int = 0,
        timeout: float | None = None,
        noisy: bool = False,
        audit: int | None = None,
        device: options.Devices = "auto",
        sweep_executor: Any = None,
        seed: int | None = None,
        progress: bool = True,
        asynchronous: bool = False,
        curve_from: float | None = None,
    ) -> None:
        data = data._result if isinstance(data, Answer) else data
        asked = SimpleNamespace(**locals(), target=self._target, per_mode=self._per_mode)
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a gpurel.Problem, got {problem!r}")
        if (parameters := list(problem._inputs.parameters)) and self._target is None:
            raise ValueError(
                f"{parameters[0]!r} is a Parameter, so the problem has no one Pf. Use "
                "gpurel.fragility or gpurel.optimize, or give a number in its place"
            )
        self.problem, self._progress = problem, progress
        self._method = options.with_noise(resolve(method), noisy)
        self._policy = options.policy_for(problem, executor, on_error, retries, timeout)
        self._method = suited(self._method, problem, self._policy, noisy)
        self._workers = options.workers_for(self._method, self._policy, asked)
        self._intake = Intake(problem)
        earlier = data if isinstance(data, Result) else None
        asked.observations = seen = options.observations_for(observations, earlier)
        told = earlier_calls(problem, data)
        self._headings = has_mere_headings(problem, data)
        given = self._checked(events.DATA, told.x, told.reading, known=0)
        self._given_count, self._resumed = int(np.isfinite(given.g).all(axis=1).sum()), 0
        as_g = isinstance(data, tuple | list) and not (
            isinstance(data[1], Mapping) or told.reading.modes
        )
        self._unchecked = given if as_g else None
        journal = None if store is None else Journal(store, problem)
        numbers = [
            *options.heeded(self._method, tolerance, confidence),
            population,
            *self._identity,
            *options.extras(problem, curve_from),
        ]
        cheap = approximate_calls(problem, earlier)
        self._opening = Opening(
            problem, self._method, given, earlier, journal, (method, noisy), numbers, seen, cheap
        )
        with journal.held() if journal else nullcontext():
            if journal is not None:
                asked.seed = journal.seed_for(self._opening.key(), seed)
            self._settings = options.settings_for(self._method, self._policy, asked)
            if not (earlier and earlier.observations):
                before = None if earlier is None else earlier._artifacts.context.inputs
                self._warn(*far_out(problem, given.x, before))
            self._warn(*told.warnings, *calls_lost(data))
            self._warn(*([] if seen else observations_left_behind(data)))
            if self._unchecked and max_calls == 0:
                self._warn(*unchecked_values(problem, given))
            data_version, version = version_of(data), self._settings.version
            if (
                data_version is not None
                and version not in (None, data_version)
                and self._given_count
            ):
                self._state = self._opening.check(self._settings, data_version)
                self._conclude_check()
            else:
                self._start()
        if isinstance(data, tuple | list):
            self._refuse_crashes(given)

    def run(self) -> Result:
        """Call the limit state until the method stops, starting with any pending points.

        Any exception that stops it carries the calls so far as its attributes ``x`` and ``g``.
        """
        if self._progress:
            self._announce()
        with progress_bar(self._method.name, self._progress) as show:
            try:
                with self._state.current():
                    while len(self._state.calls.open_rows) or not self.done:
                        self._call(show)
                        self._compare_with_data()
                        self._advance()
                    show(self._state.calls.log.count, self._state.run.history)
                    return self.result()
            except BaseException as error:
                self._attach(error)
                raise

    @property
    def done(self) -> bool:
        """Whether the method has stopped."""
        with self._state.current():
            self._conclude_check()
            self._advance()
            if len(self._gradient_check_point()):
                return False
            self._state.save(self._result)
            return self._state.run.status != RUNNING

    @property
    def pending(self) -> np.ndarray:
        """The ``(n, d)`` points that were asked for and not yet told."""
        with self._state.current():
            return self._state.calls.pending

    def ask(self) -> np.ndarray:
        """Return ``(q, d)`` new points to call: the initial design, and then `batch` at a time.

        They are chosen with the pending points in mind. There are none when the study is done, or
        when it cannot go on until pending points are told. All are for the true model: the study
        calls any approximations itself.
        """
        with self._state.current():
            x = self._caller.ask(events.ASK, self._query)
            if len(x) == 0 and not self.done:
                warnings.warn(
                    "ask has no more points until those in study.pending are told, or cancelled",
                    stacklevel=2,
                )
        return np.array(x, order="C")

    def tell(self, x: ArrayLike, g: Any = None, *, response: Any = None) -> None:
        """Record the values at some points, asked for or not, in any order.

        A value that is not finite is a call that failed to run.

        Args:
            x: ``(n, d)`` points, whose columns are in the order of `Problem.names`.
            g: ``(n,)`` values of the limit state, or ``(n, k)`` for a system. Or the dict
                that the problem's function would return, with any outputs, or a table of it. With
                ``gradient=``, it may be the pair of that and the derivatives.
            response: in place of `g`, the response of a problem with a threshold.

        Raises:
            SolverError: if a value is not finite and `on_error` is ``"stop"``. The others are
                recorded first.
        """
        if response is not None and (g is not None or self.problem.threshold is None):
            raise TypeError("tell takes g, or else the response of a problem with a threshold")
        with self._state.current():
            calls, answer = self._state.calls, response if g is None else g
            points, reading, warning_texts = self._intake.read(
                x, answer, responses=response is not None, modes=calls.modes
            )
            if len(points) == 0:
                return
            reading = calls.aligned(reading, bool(self.problem.system))
            again = calls.log.same_calls(points, reading.g, reading.y) >= 0
            event = self._checked(events.TELL, points, reading, calls.log.count - again.sum())
            far = calls.log.mistaken_for_pending(points[~again])
            self._state.do(replace(event, rows=np.flatnonzero(again)))
            self._conclude_check()
        self._warn(*warning_texts)
        if far:
            warnings.warn(
                "These points are taken as the answer to all the pending ones, but some lie far "
                f"from them. Check their units, and the order {', '.join(self.problem.names)}.",
                stacklevel=2,
            )
        self._compare_with_data()
        self._refuse_crashes(event)
        if reading.fault:
            self._attach(error := output_error(reading.fault, answer))
            raise error

    def cancel(self, x: ArrayLike) -> None:
        """Give up some pending points, so that the study no longer waits for them.

        Args:
            x: ``(n, d)`` points from `pending`.
        """
        if not self._method.adaptive:
            raise ValueError(f"{self._method.name} needs the value at every point that it asks for")
        self.problem._inputs.check_points(points := self.problem._points(x))
        with self._state.current():
            self._state.do(Event(events.CANCEL, points))

    def update(self, observations: Observation | Iterable[Observation]) -> None:
        """Add observations. The study continues with the posterior, and keeps all its calls.

        Args:
            observations: a `Measurement`, a `Bound` or a `Likelihood`, or a list of them.
        """
        state, added = self._state, as_observations(observations)
        if not isinstance(self._method, Method) or "observations" in self._method.refuses:
            raise ValueError(
                f"a study by {self._method.name} cannot take observations as it goes. Use auto, "
                "with data=study.result() if this one has a surrogate."
            )
        with state.current():
            settings = self._settings.observing((*self._settings.observations, *added))
            self._method.check_observations(settings)
            self._settings = settings.noting_update(len(added))
            if isinstance(state.run, VersionCheck):  # the method is yet to start
                seen = (*self._opening.observations, *added)
                self._opening = replace(self._opening, observations=seen)
            else:
                state.update(self._settings, added, self._method.name)

    def result(self) -> Result:
        """Return the result so far. Its status is ``"running"`` until the study is done."""
        with self._state.current():
            self._conclude_check()
            if isinstance(check := self._state.run, VersionCheck):
                return self._opening.preview(self._settings, check, self._state.calls)
            self._advance()
            self._gradient_check_point()
            self._state.save(self._result)
            return self._result()

    def _start(self, trusted: bool = True) -> None:
        self._settings, self._state = self._opening.start(self._settings, trusted)
        self._owes_approximate = bool(self._method.adaptive and self.problem.approximations)
        self._gradient_check = GradientCheck(self.problem._inputs, self._state.calls.log)
        if (journal := self._state.journal) is not None:
            self._warn(*journal.warnings)
            self._resumed = len(self._state.calls.so_far()[0]) - self._given_count

    def _advance(self) -> None:
        if self._owes_approximate and self._state.calls.mode_count is not None:
            self._opening.add_approximate(self._state)
            self._owes_approximate = False
        self._state.advance()

    def _conclude_check(self) -> None:
        """Once the repeated call is back, refuse the data or start the method on them."""
        if not isinstance(check := self._state.run, VersionCheck):
            return
        self._state.advance()
        if check.refusal:
            self._attach(error := ValueError(check.refusal))
            raise error
        if check.agrees or check.stalled:
            made = self._state.calls
            if not check.agrees:
                self._warn(check.warning)
                self._settings = replace(self._settings, version=check.version)
            self._start(trusted=check.agrees)
            self._opening.carry(made, self._state)

    def _announce(self) -> None:
        """Say, once, how many calls came from the store."""
        if self._resumed > 0 and (journal := self._state.journal):
            say(f"Going on from {self._resumed:,} call(s) kept in {journal.path.name}")
        self._resumed = 0

    def _warn(self, *warning_texts: str) -> None:
        """Warn now, and in every result."""
        kept = tuple(dict.fromkeys([*self._settings.warnings, *warning_texts]))
        self._settings = replace(self._settings, warnings=kept)
        for text in warning_texts:
            warnings.warn(text, stacklevel=3)

    def _compare_with_data(self) -> None:
        """The first new calls show whether the given values of g were responses."""
        x, g = (each[self._given_count :] for each in self._state.calls.so_far())
        if self._unchecked is not None and len(x) >= 3:
            self._warn(*mistaken_responses(self.problem, self._unchecked, x, g))
            self._unchecked = None

    @property
    def _caller(self) -> Caller:
        keeps = self._method._keeps_gradients
        return Caller(self._state, self.problem, self._policy, self._headings, keeps)

    def _call(self, show: Show) -> None:
        calls = self._state.calls
        if len(calls.open_rows) == 0 and self._workers:
            before = calls.log.stage
            self._caller.call_freely(show, self._query, self._workers)
            if calls.log.stage == before and not self.done:
                raise RuntimeError(_IDLE)
            return
        if len(calls.open_rows) == 0 and len(pending := calls.pending):
            self._state.do(Event(events.AGAIN, pending))
        elif len(calls.open_rows) == 0:
            asked = self._caller.ask(events.ROUND, self._query)
            if len(asked) == 0 and not self.done:
                raise RuntimeError(_IDLE)
        self._caller.call_round(show)

    def _query(self, most: float = math.inf) -> Query:
        if self.done or (room := int(min(self._room, most))) <= 0:
            return Query(self._state.calls.log.pending[:0])
        if len(x := self._gradient_check_point()):
            return Query.of(x, GRADIENT_CHECK)
        query, domain = self._state.run.propose(room), self.problem._inputs.domain
        if domain and not domain.contains(torch.from_numpy(query.x)).all():
            raise RuntimeError("the method has proposed a point outside the domain")
        return query

    @property
    def _room(self) -> float:
        log = self._state.calls.log
        return log.left_of(self._settings.max_calls) - len(log.pending)

    def _gradient_check_point(self) -> np.ndarray:
        """Return the point of any gradient check that is due and within the budget.

        A refuted derivative raises an error.
        """
        if self._gradient_check is None or not self.problem.gradient:
            return self._state.calls.log.pending[:0]
        try:
            return self._gradient_check.due()[: max(int(self._room), 0)]
        except SolverError as error:
            self._attach(error)
            raise

    def _checked(self, kind: str, x: np.ndarray, reading: Reading, known: int) -> Event:
        g, y = reading.g, reading.y
        self.problem._inputs.check_points(x)
        self._method.check_calls(known + len(x))
        check_modes(g.shape[1])
        crashed = x[~np.isfinite(g).all(axis=1)]
        spared = kind == events.TELL and len(crashed) and self._state.run.can_spare(crashed)
        final = self._policy.on_error.goes_on or bool(spared)
        gradient = reading.gradient if self._method._keeps_gradients else None
        return Event(kind, x, g, final=final, modes=reading.modes, y=y, gradient=gradient)

    def _refuse_crashes(self, told: Event) -> None:
        finite = np.isfinite(told.g).all(axis=1)
        if finite.all() or told.final:
            return
        first = int(np.argmin(finite))
        error = SolverError(
            f"g is {self.problem._shaped(told.g)[first]} at "
            f"{describe(self.problem.names, told.x[first])} ({(~finite).sum()} of {len(finite)} "
            f"values are not finite). The others are recorded. {CURES}"
        )
        self._attach(error)
        raise error

    def _result(self) -> Result:
        return self._opening.result(self._settings, self._state)

    def _attach(self, error: BaseException) -> None:
        calls = CallRecord.of(self._state.calls, self.problem._columned)
        vars(error).update(x=calls.x, g=calls.g, failed_x=calls.failed_x, outputs=calls.outputs)
        if isinstance(error, SolverError):
            error.study = self
        note = f"The {len(calls.x):,} calls so far are kept in this exception's attributes x and g."
        notes = [note]
        if (journal := self._state.journal) is not None and not journal.behind:
            notes.append(
                f"{len(calls.x):,} call(s) are kept in {journal.path}. Run the same again to go on."
            )
        for each in notes:
            if each not in getattr(error, "__notes__", ()):
                error.add_note(each)

"""Running the calls of one round, here or on an executor, with retries."""

import math
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpurel.solvers.crash_policy import CRASH_POLICIES, CrashPolicy
from gpurel.solvers.external import programs
from gpurel.solvers.function import Solver, SolverError, describe, fault_error
from gpurel.solvers.task import Fault, attempt, attempt_remotely

_MOST_TASKS = 256  # with an executor at once; and the most parts that an array is split into
_LOCAL_POOLS = futures.ThreadPoolExecutor | futures.ProcessPoolExecutor


@dataclass(frozen=True)
class Policy:
    """Where calls run, and what follows when one fails. See `Study`."""

    executor: futures.Executor | None = None
    on_error: CrashPolicy = CRASH_POLICIES["stop"]
    retries: int = 0
    timeout: float | None = None


class _Task(NamedTuple):
    rows: np.ndarray
    tries: int = 0


class Dispatch:
    """Reports each answer as it comes, and each point that fails for good.

    Args:
        answered: takes ``(n,)`` rows of `x` and their ``(n, k)`` finite values.
        crashed: takes a row and the reason.
    """

    def __init__(
        self,
        solver: Solver,
        policy: Policy,
        x: np.ndarray,
        answered: Callable[[np.ndarray, np.ndarray], None],
        crashed: Callable[[int, str], None],
    ) -> None:
        self._solver, self._policy, self._x = solver, policy, x
        self._answered, self._crashed = answered, crashed
        self._queue: deque[_Task] = deque()
        self._running: dict[futures.Future[Any], _Task] = {}
        self._error: BaseException | None = None

    def run(self, rows: np.ndarray) -> None:
        """Call these rows. An error is raised only once the calls under way are back."""
        whole = self._solver.vectorized and self._policy.executor is None
        self._enqueue(rows, 1 if whole else _MOST_TASKS, tries=0)
        if self._policy.executor is None:
            while self._queue and self._error is None:
                task = self._queue.popleft()
                self._take(task, attempt(*self._arguments(task)))
        else:
            try:
                self._work(self._policy.executor)
            except BaseException:
                self._wind_down()
                raise
        if self._error is not None:
            raise self._error

    def _enqueue(self, rows: np.ndarray, parts: int, tries: int) -> None:
        count = min(parts, len(rows)) if self._solver.vectorized else len(rows)
        tasks = [_Task(part, tries) for part in np.array_split(rows, count)] if count else []
        self._queue.extendleft(reversed(tasks))

    def _arguments(self, task: _Task) -> tuple[Any, ...]:
        timeout = self._policy.timeout and self._policy.timeout * len(task.rows)
        return self._solver.function, self._solver.arguments(self._x[task.rows]), timeout

    def _work(self, executor: futures.Executor) -> None:
        while self._running or (self._queue and self._error is None):
            while self._queue and self._error is None and len(self._running) < _MOST_TASKS:
                task = self._queue.popleft()
                try:
                    arguments: Any = (*self._arguments(task), uuid.uuid4().hex)
                    self._running[executor.submit(attempt_remotely, *arguments)] = task
                except Exception as error:
                    self._stop(_executor_error(error))
            self._collect()

    def _collect(self) -> None:
        # The wait is short so that Ctrl-C gets through on Windows too.
        futures.wait(self._running, 0.5, futures.FIRST_COMPLETED)
        for future in [future for future in self._running if future.done()]:
            task = self._running[future]
            error = futures.CancelledError() if future.cancelled() else future.exception()
            try:
                if error is None:
                    self._take(task, future.result())
                else:
                    self._stop(_executor_error(error) if isinstance(error, Exception) else error)
            finally:
                del self._running[future]

    def _wind_down(self) -> None:
        """Wait for the calls that have started, unless the user insists."""
        # Other executors, as Dask's, would cancel a call that is under way too.
        if isinstance(self._policy.executor, _LOCAL_POOLS):
            self._running = {f: task for f, task in self._running.items() if not f.cancel()}
        try:
            if not all(future.done() for future in self._running):
                warnings.warn(
                    f"Waiting for {len(self._running)} call(s) under way. Interrupt again to give "
                    "them up.",
                    stacklevel=2,
                )
            while self._running:
                self._collect()
        except KeyboardInterrupt:
            for future in self._running:
                future.cancel()
            programs.stop_all()

    def _take(self, task: _Task, outcome: Any) -> None:
        rows, patient = task.rows, self._policy.retries > 0 or self._policy.on_error.goes_on
        if not isinstance(outcome, Fault):
            try:
                self._read(task, self._solver.read(outcome, len(rows)))
            except SolverError as unreadable:
                self._stop(unreadable)
            return
        error = fault_error(outcome, self._solver.names, self._x[rows])
        if outcome.of_the_point and len(rows) == 1:
            self._crash(task, error)
        elif outcome.of_the_point and patient:  # find the points that are to blame
            self._enqueue(rows, _MOST_TASKS if len(rows) <= _MOST_TASKS else 2, task.tries)
        else:
            if outcome.of_the_point:
                error.add_note(CURES)
            self._stop(error)

    def _read(self, task: _Task, g: np.ndarray) -> None:
        finite = np.isfinite(g).all(axis=1)
        if finite.any():
            self._answered(task.rows[finite], g[finite])
        if task.tries < self._policy.retries:
            self._enqueue(task.rows[~finite], 1, task.tries + 1)
            return
        for row, values in zip(task.rows[~finite], g[~finite], strict=True):
            value = next(value for value in values if not math.isfinite(value))
            where = describe(self._solver.names, self._x[row])
            self._crash(_Task(np.array([row]), task.tries), SolverError(f"g is {value} at {where}"))

    def _crash(self, task: _Task, error: SolverError) -> None:
        if task.tries < self._policy.retries:
            self._enqueue(task.rows, 1, task.tries + 1)
            return
        self._crashed(int(task.rows[0]), str(error))
        if not self._policy.on_error.goes_on:
            error.add_note(CURES)
            self._stop(error)

    def _stop(self, error: BaseException) -> None:
        self._error = self._error or error


CURES = 'To go on past a call that fails, pass retries=, or on_error="skip" or "fail".'


def _executor_error(error: Exception) -> SolverError:
    message = f"the executor did not run a call: {type(error).__name__}: {error}"
    if "pickle" in str(error).lower():
        message += "\nA process pool needs a limit state that is defined at the top of a module."
    failure = SolverError(message)
    failure.__cause__ = error
    return failure

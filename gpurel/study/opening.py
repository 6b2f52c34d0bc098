"""Opening a study's state: taking in the earlier calls, and starting a run on them."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpurel.calls import events
from gpurel.calls.dataset import GIVEN
from gpurel.calls.events import Calls, Event
from gpurel.calls.log import EvaluationLog
from gpurel.calls.record import CallRecord
from gpurel.calls.solvers.answers import Reading
from gpurel.calls.solvers.function import SolverError
from gpurel.inputs.observations import Observation
from gpurel.methods.method import MAX_TRAINING_POINTS, Method
from gpurel.methods.run import RUNNING, Settings
from gpurel.problem import Problem
from gpurel.result import Result
from gpurel.storage.journal import Journal
from gpurel.storage.keys import Key, key_of
from gpurel.study.earlier import require_mode_names
from gpurel.study.options import AnyMethod
from gpurel.study.state import State
from gpurel.study.versions import VersionCheck


@dataclass(frozen=True)
class Opening:
    """What a study starts from. Any journal must be held while it is used.

    Attributes:
        given: the calls of ``data=``.
        earlier: the result that they are from, if any.
        asked: the method as the user gave it, and whether it is to learn a noise.
        numbers: the other options that tell this analysis from others in a store.
        approximate: the earlier calls of the approximations.
    """

    problem: Problem
    method: AnyMethod
    given: Event
    earlier: Result | None
    journal: Journal | None
    asked: tuple[str | Method, bool]
    numbers: Sequence[Any]
    observations: Sequence[Observation]
    approximate: Sequence[Event]

    def key(self, trusted: bool = True) -> Key:
        numbers = [*self.numbers, *["unchecked version"] * (not trusted)]
        return key_of(*self.asked, numbers, self.observations, self.given)

    def start(self, settings: Settings, trusted: bool = True) -> tuple[Settings, State]:
        """Start the method, and play any stored events to it.

        Args:
            trusted: the given calls are this model's, so a store's other analyses may use them.
        """
        problem, method, journal, given = self.problem, self.method, self.journal, self.given
        calls, seed = Calls(EvaluationLog(problem._inputs, method.adaptive)), settings.context.seed
        if journal is not None:
            given = journal.data_for(key := self.key(trusted), seed, given, method.adaptive)
        calls.apply(given)
        if settings.max_calls == 0:
            require_mode_names(problem, calls)
        if calls.log.spent:
            budget = settings.max_calls + calls.log.spent
            settings = replace(settings, max_calls=min(budget, MAX_TRAINING_POINTS))
            settings = settings.noting(earlier_calls=calls.log.spent)
        earlier = self.earlier
        same = earlier and (earlier.method, earlier.names) == (method.name, problem.names)
        run = method.start(settings, calls.log, earlier._artifacts if earlier and same else None)
        state = State(calls, run, journal)
        if journal is not None:
            journal.follow(key, seed, method.name, method.adaptive and trusted, given)
            state.catch_up()
            known = np.concatenate([calls.so_far()[0], calls.crashes()[0]])
            if method.adaptive and (rescued := journal.rescued(known)):
                state.do(rescued)
        return settings, state

    def add_approximate(self, state: State) -> None:
        """The given calls of the approximations, and the store's, unless the state has them.

        The true model must have shown its modes, since theirs are put in its order.
        """
        stored = [] if self.journal is None else self.journal.approximate_calls()
        for calls in (*self.approximate, *stored):
            assert calls.approximation is not None
            new = state.calls.log.approximations.lacks(index := calls.approximation[0], calls.x)
            if not new.any():
                continue
            try:
                g = state.calls.aligned(Reading(calls.g, calls.y, calls.modes)).g
            except SolverError as error:
                raise SolverError(f"in the data of approximations[{index}], {error}") from None
            calls = replace(calls, g=g, modes=state.calls.modes, origins=(GIVEN,))
            state.do(calls.of_rows(np.flatnonzero(new)))

    def check(self, settings: Settings, version: str) -> State:
        """Start by repeating one of the given calls, which are of that other `version`."""
        calls = Calls(EvaluationLog(self.problem._inputs))
        state = State(calls, VersionCheck(self.given, version, settings, calls.log), self.journal)
        if self.journal is not None:
            key = Key((hashlib.sha256(b"repeat of " + self.given.x.tobytes()).hexdigest(),))
            nothing = Event(events.DATA, self.given.x[:0], self.given.g[:0, :1])
            self.journal.follow(key, settings.context.seed, self.method.name, True, nothing)
            state.catch_up()
        return state

    def carry(self, made: Calls, state: State) -> None:
        """Add the calls that a check has `made` to the method's state, unless it has them."""
        calls, log = made.as_data(), state.calls.log
        held = Counter(x.tobytes() for x in (*state.calls.so_far()[0], *log.abandoned))
        held.subtract({x.tobytes() for x in self.given.x})
        new = calls.of_rows([row for row, x in enumerate(calls.x) if held[x.tobytes()] < 1])
        if len(new.x):
            g, _, modes, *_, gradient = state.calls.aligned(
                Reading(new.g, new.y, new.modes, gradient=new.gradient)
            )
            state.do(replace(new, kind=events.TELL, g=g, modes=modes, gradient=gradient))

    def result(self, settings: Settings, state: State) -> Result:
        calls = CallRecord.of(state.calls, self.problem._columned)
        return Result._of(
            state.run.report(), self.method.name, settings, calls, self.method.bounded
        )

    def preview(self, settings: Settings, check: VersionCheck, made: Calls) -> Result:
        """Return the result of the given calls while their check is open. It is not stored."""
        settings = replace(
            settings, version=check.version, warnings=(*settings.warnings, check.warning)
        )
        settings, state = replace(self, journal=None).start(settings)
        self.carry(made, state)
        state.advance()
        return replace(self.result(settings, state), status=RUNNING)

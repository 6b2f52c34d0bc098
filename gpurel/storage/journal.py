"""A study's link to its store: which analysis it is, and how far it has read and written."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpurel.evaluations.events import DATA, Event
from gpurel.inputs.observations import Observation
from gpurel.io.text import FilePath
from gpurel.problem import Problem
from gpurel.result import Result
from gpurel.solvers.external.command import Command
from gpurel.solvers.function import SolverError
from gpurel.storage import code, inputs
from gpurel.storage.file import Analysis, StoreError, StoreFile, opened
from gpurel.storage.keys import successor_key
from gpurel.storage.lock import locked
from gpurel.storage.reading import calls_of
from gpurel.storage.summary import summarise

_RECHECKED = 20  # stored calls on which a changed formula is tried
_REUSE = "Use another file. If its calls still hold, pass them on as data=gpurel.load(path)."


class Journal:
    """Writes a study's events to a file, and reads those that it has not yet seen.

    Attributes:
        doubts: reasons to think that the stored calls are not this problem's.
    """

    def __init__(self, path: FilePath, problem: Problem) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"store must be the path of a file, got {path!r}")
        self._path, self._problem = Path(path).expanduser().resolve(), problem
        if self._path.is_dir() or not self._path.parent.is_dir():
            raise StoreError(f"store must name a file in a folder that exists, got {self._path}")
        self._description = inputs.describe(problem)
        function = problem._solver.function
        self._description["code"] = code.digest(function, unwrap=True)
        self._description["command"] = isinstance(function, Command) and function._fingerprint()
        inputs.rebuild(self._description)  # a store that could not be loaded must not be begun
        self._file: StoreFile | None = None
        self._held: ExitStack | None = None
        self._id = self._position = 0
        self._unsaved: list[Event] = []
        self._summarised: Any = None
        self.doubts: tuple[str, ...] = ()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other processes out. It may be nested."""
        if self._held is not None:
            yield
            return
        with ExitStack() as self._held:
            try:
                self._held.enter_context(locked(self._path))
                if self._id or self._path.exists():
                    self._file = self._held.enter_context(opened(self._path, check=not self._id))
                yield
            finally:
                try:
                    self.flush()
                finally:
                    self._held = self._file = None

    def seed_for(self, key: str, seed: int | None) -> int | None:
        """Check that the store is this problem's. A study with no seed takes the store's."""
        if self._file is None or self._file.empty:
            return seed
        self._check_problem(self._file)
        analyses = self._file.analyses()
        own = [each for each in analyses if each.key == key] or analyses
        return own[-1].seed if seed is None and own else seed

    def data_for(self, key: str, seed: int, given: Event, adaptive: bool) -> Event:
        """The calls that an analysis starts from: those given, and those of other analyses."""
        if self._file is not None and (found := self._find(key, seed)):
            return self._file.events(found.id)[0]
        others = [each for each in self._analyses() if each.adaptive and adaptive]
        return _distinct([given, *map(self._calls, others)]) if others else given

    def follow(self, key: str, seed: int, method: str, adaptive: bool, data: Event) -> None:
        """Become the analysis with this key, which is added if it is new."""
        if found := self._find(key, seed):
            self._id, self._position = found.id, 1
            assert self._file is not None
            self._summarised = (self._file.summary(found.id) or {}).get("state")
            return
        assert self._held is not None
        self._file = self._file or self._held.enter_context(opened(self._path, create=True))
        new = Analysis(len(self._analyses()) + 1, key, method, adaptive, seed)
        self._file.begin(self._description, new, data)
        self._id, self._position, self._summarised = new.id, 1, None

    def branch(self, own: Event, added: Sequence[Observation], seed: int, method: str) -> Event:
        """Become the analysis that goes on from its `own` calls with more observations.

        Returns:
            The calls that other analyses in the store have, and that this one lacks.
        """
        key = successor_key(self._id, len(own.x), added)
        every = self.data_for(key, seed, own, adaptive=True)
        self.follow(key, seed, method, True, own)
        known = {row.tobytes() for row in own.x}
        new = [index for index, row in enumerate(every.x) if row.tobytes() not in known]
        return replace(every, x=every.x[new], g=every.g[new])

    def catch_up(self, apply: Callable[[Event], None]) -> None:
        assert self._file is not None
        self.flush()
        for event in self._file.events(self._id, self._position):
            apply(event)
            self._position += 1

    def note(self, event: Event) -> None:
        """Queue an event. One that cannot be written now is tried again at each `flush`."""
        self._unsaved.append(event)

    def retract(self) -> None:
        self._unsaved.pop()

    def flush(self) -> None:
        while self._unsaved and self._file is not None:
            self._file.append(self._id, self._position, self._unsaved[0])
            self._unsaved, self._position = self._unsaved[1:], self._position + 1

    def save(self, state: list[Any], result: Callable[[], Result]) -> None:
        """Store the result, if this `state` is not the one that was stored last."""
        if state != self._summarised and self._file is not None:
            self._file.summarise(self._id, summarise(result()) | {"state": state})
            self._summarised = state

    def _analyses(self) -> list[Analysis]:
        return self._file.analyses() if self._file else []

    def _find(self, key: str, seed: int) -> Analysis | None:
        return next((a for a in self._analyses() if (a.key, a.seed) == (key, seed)), None)

    def _calls(self, analysis: Analysis) -> Event:
        assert self._file is not None
        return calls_of(self._problem._inputs, self._file.events(analysis.id)).as_data()

    def _check_problem(self, file: StoreFile) -> None:
        stored, function = file.description(), self._problem._solver.function
        reason = inputs.difference(stored, self._description)
        commands = stored["command"], self._description["command"]
        if reason is None and all(commands) and commands[0] != commands[1]:
            reason = "its command, templates or files differ"
        # A store of format 1 may hold the digest that stops at a wrapper.
        digest = stored["code"]
        same = digest == self._description["code"] or digest == code.digest(function)
        if reason is None and not same:
            if code.is_formula(function):
                reason = None if self._reproduces() else "the limit state gives other values"
            else:
                self.doubts = (
                    f"The limit state's code or constants have changed since {self._path.name} was "
                    "made. Its calls are used as they are: if g has changed, Pf is wrong.",
                )
        if reason is not None:
            raise StoreError(f"{self._path} is from a different problem: {reason}. {_REUSE}")

    def _reproduces(self) -> bool:
        calls = _distinct([self._calls(analysis) for analysis in self._analyses()])
        good = np.flatnonzero(np.isfinite(calls.g).all(axis=1))
        if len(good) == 0:
            return True
        rows = good[:: max(len(good) // _RECHECKED, 1)]
        try:
            now, then = self._problem._solver.evaluate(calls.x[rows]), calls.g[rows]
        except SolverError:
            return False
        return now.shape == then.shape and np.allclose(now, then, 1e-9, 1e-9 * abs(then).max())


def _distinct(parts: list[Event]) -> Event:
    """All the calls, one for each point, and a good one where there is one."""
    outputs = max(part.g.shape[1] for part in parts)
    x = np.concatenate([part.x for part in parts])
    g = np.concatenate([np.broadcast_to(part.g, (len(part.g), outputs)) for part in parts])
    order = np.argsort(~np.isfinite(g).all(axis=1), kind="stable")
    rows = order[np.sort(np.unique(x[order], axis=0, return_index=True)[1])]
    modes = next((part.modes for part in parts if part.modes), None)
    return Event(DATA, x[rows], g[rows], final=any(part.final for part in parts), modes=modes)

"""What happens to a study's calls, as events that can be stored and played again."""

from dataclasses import dataclass, field, replace

import numpy as np

from gpurel.evaluations.log import Ledger
from gpurel.solvers.function import SolverError

DATA = "data"  # x and g from before the study; a row of NaN is a call that failed
ASK = "ask"  # x were handed to the user
TELL = "tell"  # x and g came from the user
CANCEL = "cancel"  # x were given up
ROUND = "round"  # the study itself starts to call new points x
AGAIN = "again"  # or points x that were pending
ANSWER = "answer"  # these rows of the round gave g
FAILURE = "failure"  # this row of the round failed
PARDON = "pardon"  # the round's failures were the set-up's, and not the points'
ADVANCE = "advance"  # the method took in the calls so far


@dataclass(frozen=True)
class Event:
    """Its kind says which of the rest it has.

    Attributes:
        final: the study goes on without the calls that failed. If not, they stay pending.
        modes: the names that the user gave to the columns of g.
    """

    kind: str
    x: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    g: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    reason: str = ""
    final: bool = False
    modes: list[str] | None = None


def data_event(x: np.ndarray, g: np.ndarray, failed: np.ndarray) -> Event:
    unknown = np.full((len(failed), g.shape[1]), np.nan)
    return Event(DATA, np.concatenate([x, failed]), np.concatenate([g, unknown]))


class Calls:
    """A ledger, and the round of calls under way.

    A round's answers enter the ledger in the order asked, when it is over. So neither the order in
    which workers finish nor an interruption changes a study.
    """

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.modes: list[str] | None = None
        self.round = ledger.pending[:0]
        self._answers: list[Event] = []
        self._failures: dict[int, Event] = {}

    def apply(self, event: Event) -> None:
        self.modes = self.modes or event.modes
        if event.kind == ANSWER:
            self._answers.append(event)
        elif event.kind == FAILURE:
            self._failures[int(event.rows[0])] = event
        elif event.kind == PARDON:
            self._failures = {row: replace(e, final=False) for row, e in self._failures.items()}
        else:
            self.settle()
        if event.kind in (ROUND, AGAIN):
            self._open(event.x)
        elif event.kind == CANCEL:
            self.ledger.forget(event.x)
        elif event.kind in (DATA, TELL):
            self._tell(event)

    def settle(self) -> None:
        """End the round. Its points that have no answer stay pending."""
        rows, g = self._answered()
        self.ledger.record(self.round[rows], g)
        lost = self._failed_rows()
        failures = [self._failures[row] for row in lost]
        self.ledger.fail(
            self.round[lost], [e.reason for e in failures], [e.final for e in failures]
        )
        self._open(self.round[:0])

    @property
    def open_rows(self) -> np.ndarray:
        """The rows of the round that are still to be called."""
        closed = np.zeros(len(self.round), dtype=bool)
        closed[self._answered()[0]] = True
        closed[[row for row, event in self._failures.items() if event.final]] = True
        return np.flatnonzero(~closed)

    @property
    def outputs(self) -> int | None:
        return self._answers[0].g.shape[1] if self._answers else self.ledger.outputs

    @property
    def pending(self) -> np.ndarray:
        return self.ledger.pending_without(np.delete(self.round, self.open_rows, axis=0))

    def check_outputs(self, g: np.ndarray) -> None:
        """Refuse ``(n, k)`` values with another number of outputs than the calls so far."""
        before = self.outputs
        if before not in (None, g.shape[1]) and np.isfinite(g).any():
            raise SolverError(f"the limit state gave {g.shape[1]} outputs, but {before} before", g)

    def so_far(self) -> tuple[np.ndarray, np.ndarray]:
        """Every good call, those of the round included."""
        (rows, g), ledger = self._answered(), self.ledger
        if len(rows) == 0:
            return ledger.x, ledger.g
        return np.concatenate([ledger.x, self.round[rows]]), np.concatenate(
            [ledger.g.reshape(-1, g.shape[1]), g]
        )

    def failures(self) -> tuple[np.ndarray, list[str]]:
        """Every point that has failed and has no answer since, those of the round included."""
        lost, ledger = self._failed_rows(), self.ledger
        tried = [*lost, *self._answered()[0]] if len(ledger.failed) else []
        kept = ledger.standing(self.round[tried])
        reasons = [
            *(ledger.reasons[index] for index in kept),
            *(self._failures[r].reason for r in lost),
        ]
        return np.concatenate([ledger.failed[kept], self.round[lost]]), reasons

    def as_data(self) -> Event:
        """Ends the round, and gives all the calls, with NaN for those that failed for good."""
        self.settle()
        data = data_event(self.ledger.x, self.ledger.g, self.ledger.lost)
        return replace(data, final=True, modes=self.modes)

    def _open(self, x: np.ndarray) -> None:
        self.round, self._answers, self._failures = x, [], {}

    def _answered(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._answers:
            return np.empty(0, dtype=np.int64), np.empty((0, 1))
        rows, first = np.unique(np.concatenate([e.rows for e in self._answers]), return_index=True)
        return rows, np.concatenate([event.g for event in self._answers])[first]

    def _failed_rows(self) -> list[int]:
        answered = self._answered()[0].tolist() if self._failures else []
        return sorted(set(self._failures) - set(answered))

    def _tell(self, told: Event) -> None:
        ledger, finite = self.ledger, np.isfinite(told.g).all(axis=1)
        answers_all = ledger.could_answer_all(told.x) and (finite.all() or told.final)
        ledger.record(told.x[finite], told.g[finite])
        count = int((~finite).sum())
        ledger.fail(told.x[~finite], ["g was given as not finite"] * count, [told.final] * count)
        if answers_all:
            ledger.forget(ledger.pending)

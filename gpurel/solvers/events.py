"""What happens to a study's calls, as events that can be stored and played again."""

from dataclasses import dataclass, field

import numpy as np

from gpurel.solvers.ledger import Ledger

DATA = "data"  # x and g from before the study; a row of NaN is a call that failed
ASK = "ask"  # x were handed to the user
TELL = "tell"  # x and g came from the user
CANCEL = "cancel"  # x were given up
ROUND = "round"  # the study itself starts to call new points x
AGAIN = "again"  # or points x that were pending
ANSWER = "answer"  # these rows of the round gave g
FAILURE = "failure"  # this row of the round failed, for the reason in the note
ADVANCE = "advance"  # the method took in the calls so far


@dataclass(frozen=True)
class Event:
    kind: str
    x: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    g: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    note: str = ""


def data_event(x: np.ndarray, g: np.ndarray, failed: np.ndarray) -> Event:
    unknown = np.full((len(failed), g.shape[1]), np.nan)
    return Event(DATA, np.concatenate([x, failed]), np.concatenate([g, unknown]))


class Calls:
    """A ledger, and the round of calls under way.

    A round's answers enter the ledger in the order asked, when it is over. So neither the order in
    which workers finish nor an interruption changes a study.

    Args:
        free_points: the method can use a point that the solver has moved.
    """

    def __init__(self, ledger: Ledger, free_points: bool) -> None:
        self.ledger, self._free_points = ledger, free_points
        self._open(ledger.pending[:0])

    def apply(self, event: Event) -> None:
        if event.kind == ANSWER:
            self._answers.append(event)
        elif event.kind == FAILURE:
            self._failures[int(event.rows[0])] = event.note
        else:
            self.settle()
        if event.kind in (ROUND, AGAIN):
            self._open(event.x)
        elif event.kind == CANCEL:
            self.ledger.forget(event.x)
        elif event.kind in (DATA, TELL):
            self._tell(event.x, event.g)

    def settle(self) -> None:
        """End the round. Its points that have no answer stay pending."""
        rows, g = self._answered()
        self.ledger.record(self.round[rows], g)
        lost = self._failed_rows()
        self.ledger.fail(self.round[lost], [self._failures[row] for row in lost])
        self._open(self.round[:0])

    @property
    def open_rows(self) -> np.ndarray:
        """The rows of the round that are still to be called."""
        closed = np.zeros(len(self.round), dtype=bool)
        closed[self._answered()[0]] = True
        closed[list(self._failures) if self.ledger.tolerant else []] = True
        return np.flatnonzero(~closed)

    @property
    def outputs(self) -> int | None:
        return self._answers[0].g.shape[1] if self._answers else self.ledger.outputs

    @property
    def pending(self) -> np.ndarray:
        pending, closed = self.ledger.pending, np.delete(self.round, self.open_rows, axis=0)
        index = self.ledger.match(pending, closed, self.ledger.count)
        return np.delete(pending, index[index >= 0], axis=0)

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
        again = {row.tobytes() for row in self.round[tried]}
        kept = [index for index, row in enumerate(ledger.failed) if row.tobytes() not in again]
        reasons = [*(ledger.reasons[index] for index in kept), *(self._failures[r] for r in lost)]
        return np.concatenate([ledger.failed[kept], self.round[lost]]), reasons

    def as_data(self) -> Event:
        """All the calls, with NaN for those that failed."""
        return data_event(*self.so_far(), self.failures()[0])

    def _open(self, x: np.ndarray) -> None:
        self.round = x
        self._answers: list[Event] = []
        self._failures: dict[int, str] = {}

    def _answered(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._answers:
            return np.empty(0, dtype=np.int64), np.empty((0, 1))
        rows, first = np.unique(np.concatenate([e.rows for e in self._answers]), return_index=True)
        return rows, np.concatenate([event.g for event in self._answers])[first]

    def _failed_rows(self) -> list[int]:
        answered = self._answered()[0].tolist() if self._failures else []
        return sorted(set(self._failures) - set(answered))

    def _tell(self, x: np.ndarray, g: np.ndarray) -> None:
        finite = np.isfinite(g).all(axis=1)
        answers_all = len(x) == len(self.ledger.pending) and (finite.all() or self.ledger.tolerant)
        self.ledger.record(x[finite], g[finite])
        self.ledger.fail(x[~finite], ["g was given as not finite"] * int((~finite).sum()))
        if answers_all and self._free_points:  # the solver moved them, as to a grid
            self.ledger.forget(self.ledger.pending)

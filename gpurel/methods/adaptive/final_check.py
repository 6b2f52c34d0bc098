"""The last condition for convergence: the prediction agrees with every call."""

from collections.abc import Callable, Sequence

from gpurel.methods import run

_PATIENCE = 10  # calls, in which another model or a better fit may end a contradiction
_CONCLUSIVE = (run.CONVERGED, run.NO_FAILURE_FOUND)


class FinalCheck:
    """Keeps a run from concluding while a surrogate contradicts its own calls."""

    def __init__(self) -> None:
        self._held_at: int | None = None

    def status(self, proposed: str, contradictions: Callable[[], Sequence[str]], calls: int) -> str:
        """`proposed`, or else running, and stalled once more calls have not helped."""
        if proposed not in _CONCLUSIVE or not contradictions():
            return proposed
        if self._held_at is None:
            self._held_at = calls
        return run.RUNNING if calls < self._held_at + _PATIENCE else run.STALLED

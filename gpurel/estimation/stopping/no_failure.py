"""How long to keep looking while the surrogate predicts no failure at all."""

import itertools
from collections.abc import Callable, Sequence

from gpurel.estimation.step import Step
from gpurel.sampling.subset_simulation import SMALLEST_PROBABILITY

_CALLS_PER_TENFOLD = 4
_TENFOLDS = 2


def search_size(history: Sequence[Step], first_size: int) -> int:
    """The size for a Monte Carlo population: tenfold for every few calls that raise no doubt."""
    return first_size * 10 ** min(_calls_while(history, _sure) // _CALLS_PER_TENFOLD, _TENFOLDS)


def search_is_over(history: Sequence[Step], dimension: int) -> bool:
    """Whether to give up: soon if no failure is even plausible, and in the end if one is."""
    return (
        _calls_while(history, _sure) >= _CALLS_PER_TENFOLD * (_TENFOLDS + 1)
        or _calls_while(history, lambda step: step.pf == 0) >= 30 + 3 * dimension
    )


def _sure(step: Step) -> bool:
    interval = step.surrogate_interval
    return step.pf == 0 and interval is not None and interval.high < SMALLEST_PROBABILITY


def _calls_while(history: Sequence[Step], holds: Callable[[Step], bool]) -> int:
    """Calls made since the first of the latest unbroken steps for which the condition holds."""
    latest = list(itertools.takewhile(holds, reversed(history)))
    return latest[0].calls - latest[-1].calls if latest else 0

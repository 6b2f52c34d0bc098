"""What a stopping rule is: a pure function of the history."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from gpurel import checks
from gpurel.estimation.step import Goal, Step
from gpurel.prediction.sweep import Sweep


@dataclass(frozen=True, kw_only=True)
class Stopping(ABC):
    """The part of a method that says when the surrogate is good enough.

    Attributes:
        repeats: in how many successive iterations the criterion must be met.
    """

    repeats: int = 1

    # Whether the criterion covers sampling error too, so that a population can be too small for it.
    covers_sampling: ClassVar[bool] = False

    def __post_init__(self) -> None:
        checks.whole("repeats", self.repeats)

    @abstractmethod
    def criterion(self, sweep: Sweep, step: Step, history: Sequence[Step], goal: Goal) -> float:
        """The value to watch at `step`, which follows `history`."""

    def passes(self, value: float, goal: Goal) -> bool:
        return value <= goal.tolerance

    def met(self, history: Sequence[Step], goal: Goal) -> bool:
        recent = history[-self.repeats :]
        return len(recent) == self.repeats and all(
            step.pf > 0 and self.passes(step.criterion, goal) for step in recent
        )

    def reported(self, step: Step, history: Sequence[Step], goal: Goal) -> Step:
        """The step as it enters the history."""
        return step

    def sampling_goal(self, history: Sequence[Step], goal: Goal) -> float:
        """The coefficient of variation that the population should reach now."""
        return goal.tolerance if self.met(history, goal) else math.inf

    def out_of_reach(self, history: Sequence[Step], goal: Goal) -> bool:
        """Whether the population, which cannot grow, is all that keeps the rule from being met."""
        return False

    def wants_enrichment(self, history: Sequence[Step], goal: Goal) -> bool:
        """Whether the population should take in new points before the next call."""
        return False

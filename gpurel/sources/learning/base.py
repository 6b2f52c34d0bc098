"""What a learning function is: how much a call at each candidate is worth."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from gpurel.estimation.prediction.samples import Samples
from gpurel.estimation.prediction.sweep import Sweep
from gpurel.inputs.points import Points
from gpurel.part import Part
from gpurel.surrogates.surrogate import Surrogate


@dataclass(frozen=True)
class Choice:
    """What a learning function sees when one point is to be chosen.

    Attributes:
        sweep: the last sweep.
        surrogate: its surrogate, with the variance that will remain after the pending calls.
        candidates: the points to score.
        index: their places in the shortlist.
        confidence: the level of the study's bounds.
        confirming: the stopping criterion is met, and the call is to confirm that.
    """

    sweep: Sweep
    surrogate: Surrogate
    candidates: Points
    index: Tensor
    confidence: float
    confirming: bool

    @property
    def x(self) -> Tensor:
        """``(c, d)`` the candidates as physical points."""
        return self.candidates.x

    @property
    def model(self) -> Any:
        """The surrogate as a BoTorch model of g."""
        return self.surrogate.botorch_model()


class Learning(Part):
    """The part of a method that says where to call the solver next.

    A subclass defines `screen`, and may define `score` to look more closely at the best samples.

    Attributes:
        near_zero: set it if no sample whose sign is certain can score high. Sweeps then skip those.

    Example:
        >>> class Straddle(gr.parts.Learning):
        ...     def screen(self, mean, std):
        ...         return 1.96 * std - mean.abs()
        >>> problem = gr.Problem({"x": gr.Normal(mean=0, std=1)}, lambda x: 2 - x)
        >>> method = gr.get_method("ak-esc", learning=Straddle())
        >>> round(gr.analyze(problem, method, seed=0).beta, 1)
        2.0
    """

    near_zero: ClassVar[bool] = False

    @property
    def candidates(self) -> int:
        """How many samples the sweep keeps by `screen`."""
        return 2000

    @abstractmethod
    def screen(self, mean: Tensor, std: Tensor) -> Tensor:
        """``(n,)`` a cheap score for every sample of the population; higher is better.

        Args:
            mean: ``(n,)`` the Kriging mean, in units of the median size of g in the initial design.
            std: ``(n,)`` its standard deviation, in the same units.
        """

    def rank(self, samples: Samples, surrogate: Surrogate) -> Tensor:
        """`screen`, for a function that needs to know where the samples lie."""
        return self.screen(samples.mean, samples.std)

    def shortlist(self, sweep: Sweep) -> Points:
        """The points to score."""
        return sweep.candidates.points

    def score(self, choice: Choice) -> Tensor:
        """``(c,)`` worth of each candidate. The first of the highest is called.

        Args:
            choice: the `Choice`, which holds the candidates and the surrogate.
        """
        mean, std, _ = choice.surrogate.predict(choice.candidates)
        return self.screen(mean, std)

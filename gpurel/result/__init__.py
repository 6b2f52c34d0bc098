"""What an analysis returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpurel.outcome import Outcome
from gpurel.plots.summary import summary
from gpurel.result import display
from gpurel.result.posterior import Posterior
from gpurel.result.sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Outcome):
    __doc__ = Outcome.__doc__

    def plot(self, figure: "Figure | None" = None) -> np.ndarray:
        """Draw those of `gpurel.plots` that suit this result, and return their ``(n,)`` axes.

        Args:
            figure: an empty figure, which is resized to fit them; by default a new one of pyplot's.
        """
        return summary(self, figure)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, in which a number that is not finite is None."""
        return display.as_dict(self)

    @cached_property
    def posterior(self) -> Posterior | None:
        """The inputs given the observations; None if there are none, or no estimate yet."""
        stored = self._artifacts.posterior
        return Posterior(self._posterior, stored) if self._posterior or stored else None

    def sensitivity(self) -> Sensitivity:
        """How beta and failure depend on each input, from the calls already made.

        It needs a Kriging method, and a result without observations.
        """
        return Sensitivity(self._sensitivities, self.confidence)

    def _rows(self) -> display.Rows:
        return display.rows_of(self)

    def __repr__(self) -> str:
        return display.as_text(self._rows())

    def _repr_html_(self) -> str:
        return display.as_html(self._rows())

"""A problem whose answer is known."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gpurel.inputs.observations import Observation
from gpurel.problem import Problem

OURS = "gpurel"
INTERVALS_PAPER = (
    'Wang and Shafieezadeh, "On the confidence intervals for failure probability estimates in '
    'Kriging-based reliability analysis"'
)
GELF_PAPER = (
    'Zhang, Song and Shafieezadeh, "GELF: a global error-based learning function for globally '
    'optimal adaptive reliability analysis"'
)
EPAK_PAPER = (
    'Hu, Dang, Wang, Beer and Wang, "Error-informed parallel adaptive Kriging method for '
    'time-dependent reliability analysis"'
)
RUAK_PAPER = (
    'Zhang, Wang and Shafieezadeh, "Error quantification and control for adaptive Kriging-based '
    'reliability updating with equality information"'
)
PDEM_PAPER = (
    'Zhou, Marelli, Sudret and Peng, "AK-PDEMi: a failure-informed enrichment algorithm for '
    'improving the AK-PDEM in reliability analysis"'
)


class Benchmark(Problem):
    """A `Problem` from the literature. It keeps its arguments as attributes.

    Args:
        inputs, limit_state: as in `Problem`.
        reference: its Pf given its observations, or None for parameters with no computed value.
        source: where it is defined.
        observations: what was measured, to be passed to `analyze`; empty for most.
        prior_reference: its Pf before the observations, if it has any.
        **options: the other arguments of `Problem`.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        limit_state: Callable[..., Any] | None = None,
        *,
        reference: float | None,
        source: str,
        observations: Sequence[Observation] = (),
        prior_reference: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(inputs, limit_state, **options)
        self.reference = reference
        self.source = source
        self.observations = tuple(observations)
        self.prior_reference = prior_reference

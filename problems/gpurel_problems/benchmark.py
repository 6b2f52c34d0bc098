"""A problem whose answer is known."""

from collections.abc import Callable, Mapping
from typing import Any

from gpurel.problem import Problem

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
PDEM_PAPER = (
    'Zhou, Marelli, Sudret and Peng, "AK-PDEMi: a failure-informed enrichment algorithm for '
    'improving the AK-PDEM in reliability analysis"'
)


class Benchmark(Problem):
    """A `Problem` from the literature.

    Attributes:
        reference: its Pf, or None for parameters at which none has been computed.
        source: where it is defined.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        limit_state: Callable[..., Any],
        *,
        reference: float | None,
        source: str,
        **options: Any,
    ) -> None:
        super().__init__(inputs, limit_state, **options)
        self.reference = reference
        self.source = source

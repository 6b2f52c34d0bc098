"""What a report is about."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpurel.outcome import Outcome


class Moments(NamedTuple):
    """Posterior moments: a float for each input, or an array for a field or a process."""

    mean: Mapping[str, Any]
    std: Mapping[str, Any]
    log_evidence: float


@dataclass(frozen=True, kw_only=True)
class Subject:
    """A result, with what its own kind adds to a report.

    Attributes:
        result: the study behind it.
        title: of the page.
        headline: the answer in one line.
        rows: its main figures, each with a label.
        meaning: what those figures are, in words.
        function: the name of gpurel's function that gives such a result.
        arguments: that function's own, beside the options of a study.
        functions: the names of those that are the user's own code.
        draw: adds its own plots to a figure, by ``add_subplot()``. None for a plain Pf.
        captions: one for each of those plots.
        posterior: None without observations.
        command: the command line that gave it, if one did.
    """

    result: Outcome
    title: str
    headline: str
    rows: Sequence[tuple[str, str]]
    meaning: str
    function: str = "analyze"
    arguments: Mapping[str, Any] = field(default_factory=dict)
    functions: Sequence[str] = ()
    draw: Callable[[Any], Any] | None = None
    captions: Sequence[str] = ()
    posterior: Moments | None = None
    command: str | None = None

"""What `fragility`, `quantile` and `optimize` return has this in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from gpurel import plots
from gpurel.audit.record import AuditRecord
from gpurel.io.text import FilePath
from gpurel.plots import canvas
from gpurel.result import Result, display

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Answer(ABC):
    """An answer from one surrogate, and the calls behind it. ``data=`` takes it.

    Attributes:
        status, converged, warnings, audit, confidence, method, seed: as in `Result`.
        calls, names, x, g, outputs, failed_x: the solver's calls, as in `Result`.
    """

    def __init__(self, result: Result) -> None:
        assert result._artifacts.answer is not None
        self._result, self._answer = result, result._artifacts.answer
        self.status, self.converged, self.warnings = (
            result.status,
            result.converged,
            result.warnings,
        )
        self.audit: AuditRecord | None = result.audit
        self.confidence, self.method, self.seed = result.confidence, result.method, result.seed
        self.calls, self.names, self.failed_x = result.calls, result.names, result.failed_x
        self.x, self.g, self.outputs = result.x, result.g, result.outputs

    def plot(self, figure: "Figure | None" = None) -> np.ndarray:
        """Draw it, and return the ``(n,)`` axes.

        Args:
            figure: an empty figure; by default a new one of pyplot's.
        """
        figure = canvas.empty(figure)
        axes = self._draw(figure)
        try:
            axes.append(plots.leave_one_out(self._result, ax := figure.add_subplot()))
        except canvas.NotApplicable:
            ax.remove()
        facts = f"{self.method}, {self.status.replace('_', ' ')}, {self.calls:,} calls"
        return canvas.arranged(figure, axes, f"{self._headline}\n{facts}")

    def to_csv(self, path: FilePath) -> None:
        """Write the calls to a file that ``data=`` reads.

        Args:
            path: of that file.
        """
        self._result.to_csv(path)

    def to_dict(self) -> dict[str, Any]:
        """It as strict JSON data, in which a number that is not finite is None."""
        names = ("status", "converged", "warnings", "confidence", "method", "seed", "calls")
        own = (*names, "names", "x", "g", "failed_x", *self._FIGURES)
        audit = self.audit and {key: v for key, v in vars(self.audit).items() if key != "x"}
        return display.plain({name: getattr(self, name) for name in own} | {"audit": audit})

    _FIGURES: tuple[str, ...] = ()

    @property
    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _draw(self, figure: "Figure") -> list[Any]: ...

    @abstractmethod
    def _own_rows(self) -> display.Rows: ...

    def _rows(self) -> display.Rows:
        return display.framed(self._result, self._own_rows())

    def __repr__(self) -> str:
        return display.as_text(self._rows())

    def _repr_html_(self) -> str:
        return display.as_html(self._rows())

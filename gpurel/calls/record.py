"""A read-only view of a study's calls, for a result or an exception to carry."""

from typing import NamedTuple

import numpy as np

from gpurel.calls.approximate import ApproximateCalls
from gpurel.calls.events import Calls


class CallRecord(NamedTuple):
    """The calls of a `Result`."""

    x: np.ndarray
    g: np.ndarray
    failed_x: np.ndarray
    failed_reasons: tuple[str, ...]
    mode_names: list[str] | None
    outputs: dict[str, np.ndarray]
    gradient: np.ndarray | None
    approximations: dict[int, ApproximateCalls]

    @staticmethod
    def of(calls: Calls, system: bool) -> "CallRecord":
        (x, g), (crashed, reasons) = calls.so_far(), calls.crashes()
        g = calls.log.censoring.without_stand_ins(g)
        arrays = [x.view(), g.view() if system else g[:, 0], crashed, calls.outputs_so_far().view()]
        for array in arrays:
            array.flags.writeable = False
        outputs = dict(zip(calls.log.output_names, arrays[3].T, strict=True))
        beside = calls.log.gradients.at(x), calls.log.approximations.calls
        return CallRecord(
            arrays[0], arrays[1], arrays[2], tuple(reasons), calls.modes, outputs, *beside
        )

    def raised(self, shift: float) -> "CallRecord":
        """Return the same calls under a threshold that is higher by `shift`."""
        g = self.g + shift
        g.flags.writeable = False
        cheap = {k: each._replace(g=each.g + shift) for k, each in self.approximations.items()}
        return self._replace(g=g, approximations=cheap)

"""Reading what a limit state returns."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from gpurel.inputs.systems import check_modes


def as_array(value: Any) -> np.ndarray:
    """A float64 copy of an array, a tensor, a number, or a sequence of these."""
    if isinstance(value, torch.Tensor):
        value = value.detach().cpu().numpy()
    elif isinstance(value, list | tuple) and value and isinstance(value[0], torch.Tensor):
        value = [as_array(item) for item in value]
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    array = np.asarray(value)
    if array.dtype.kind == "b":
        raise ValueError("got True or False; give the margin g itself, where failure is g <= 0")
    if array.dtype.kind not in "fiuO" or value is None:
        raise ValueError(f"expected real numbers, got {_brief(value)}")
    return array.astype(np.float64)


class AnswerReader:
    """Reads answers as ``(count, k)`` values, and holds a system to its first layout."""

    def __init__(self, system: bool) -> None:
        self._system = system
        self._modes: int | None = None
        self.names: list[str] | None = None
        self._lists_modes: bool | None = None

    def read(self, answer: Any, count: int) -> np.ndarray:
        if not self._system:
            return _single(as_array(answer), count)
        if isinstance(answer, float) and count == 1 and not math.isfinite(answer):
            return np.full((1, self._modes or 1), answer)  # a call that failed has no modes
        values = self._table(answer, count)
        check_modes(values.shape[1])
        if self._modes not in (None, values.shape[1]):
            raise ValueError(f"got {values.shape[1]} failure mode(s), but {self._modes} before")
        self._modes = values.shape[1]
        return values

    def _table(self, answer: Any, count: int) -> np.ndarray:
        if isinstance(answer, Mapping):
            named = {str(key): value for key, value in answer.items()}
            self.names = self.names or list(named)
            if set(named) != set(self.names):
                raise ValueError(f"got the modes {list(named)}, but {self.names} before")
            answer = tuple(named[name] for name in self.names)
        if isinstance(answer, list | tuple) and answer and self._holds_modes(answer, count):
            return np.stack([as_array(part).reshape(count) for part in answer], axis=1)
        values = as_array(answer)
        if values.size and values.ndim <= 1 and count in (1, values.size):
            return values.reshape(count, -1)
        if values.size and values.ndim == 2 and len(values) == count:
            return values
        raise ValueError(
            f"got shape {values.shape} for {count} point(s). A system returns a tuple with one "
            "array for each failure mode, or an array with one column for each."
        )

    def _holds_modes(self, answer: list[Any] | tuple[Any, ...], count: int) -> bool:
        """Whether a sequence has one item for each mode, and not one for each point."""
        could = all(as_array(part).size == count for part in answer)
        if could and len(answer) == count > 1:
            if self._lists_modes is None and isinstance(answer, list):
                raise ValueError(
                    f"a list of {count} items of {count} values could be by point or by mode. "
                    "Give a tuple with one array for each mode, or an array with a row a point."
                )
            return self._lists_modes is not False
        if np.ndim(as_array(answer[0])):
            self._lists_modes = could
        return could


def _single(values: np.ndarray, count: int) -> np.ndarray:
    if values.size == count and values.squeeze().ndim <= 1:
        return values.reshape(count, 1)
    if values.size == 1:
        cure = "Return one value for each point, or pass vectorized=False to get one point a call."
    elif (values.ndim == 2 and count in values.shape) or count == 1:
        cure = 'For several failure modes, pass system="series" or system="parallel".'
    else:
        cure = "Return one value for each point."
    raise ValueError(f"got shape {values.shape} for {count} point(s). {cure}")


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."

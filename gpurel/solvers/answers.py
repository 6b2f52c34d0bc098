"""Reading what a limit state returns."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from gpurel import checks
from gpurel.inputs.systems import check_modes

_KEYS = ("g", "response")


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


class Reading(NamedTuple):
    """``(n, k)`` values of g, and ``(n, o)`` outputs, which are NaN where they are not known.

    Attributes:
        fault: why some are not. The rest is still worth keeping.
    """

    g: np.ndarray
    y: np.ndarray
    fault: str | None = None


class AnswerReader:
    """Reads answers as ``(count, k)`` values, and holds a system to its first layout."""

    def __init__(self, system: bool, outputs: Sequence[str] = ()) -> None:
        self._system, self._outputs = system, outputs
        self._modes: int | None = None
        self.names: list[str] | None = None
        self._lists_modes: bool | None = None

    def reading(
        self, answer: Any, count: int, threshold: float | None, responses: bool
    ) -> "Reading":
        """g and the outputs. A key ``"g"`` or ``"response"`` overrules what `responses` expects."""
        y, fault = np.full((count, len(self._outputs)), np.nan), None
        named = getattr(answer, "named", answer) if self._outputs else None
        if isinstance(named, Mapping):
            answer = {str(key): value for key, value in named.items()}
            for column, name in enumerate(self._outputs):
                try:
                    y[:, column] = _single(as_array(answer.pop(name)), count)[:, 0]
                except KeyError:
                    fault = f"it has no output {name!r}.{checks.suggestion(name, answer)}"
                    if near := difflib.get_close_matches(
                        name, set(answer) - {*_KEYS, *(self.names or ())}, 1
                    ):
                        del answer[near[0]]  # lest it be taken for a failure mode
                except ValueError:
                    fault = f"its output {name!r} is not one number for each point."
            if key := next(
                (k for k in _KEYS if k in answer and (len(answer) == 1 or not self._system)), None
            ):
                answer, responses = answer[key], key == "response"
            elif not self._system or not answer:
                raise ValueError(f'it needs the key "g" or "response", and has {list(named)}')
        elif isinstance(answer, Mapping) and not self._system:
            raise ValueError(
                f"got a dict of {checks.listed(list(map(str, answer)))}. Name what it has beside g "
                'in outputs=, or pass system="series" or "parallel" if these are failure modes.'
            )
        names = ", ".join(map(repr, self._outputs))
        as_dict = f'it must be a dict, with "g" or "response" and {names}.'
        try:
            values = self.read(answer, count)
        except ValueError:
            if self._outputs and not self._system and isinstance(named, tuple):
                raise ValueError(as_dict) from None
            raise
        if self._outputs and not isinstance(named, Mapping) and np.isfinite(values).any():
            fault = as_dict
        if responses and threshold is None:
            raise ValueError("it has a response, but the problem has no threshold")
        return Reading(
            threshold - values if threshold is not None and responses else values, y, fault
        )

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

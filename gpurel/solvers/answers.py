"""Reading what a limit state returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch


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


def read_answer(answer: Any, count: int, *, system: bool) -> np.ndarray:
    """The ``(count, k)`` values of the k outputs in the answer for `count` points."""
    if system:
        return _read_outputs(answer, count)
    values = as_array(answer)
    if values.size == count and values.squeeze().ndim <= 1:
        return values.reshape(count, 1)
    if values.size == 1:
        cure = "Return one value for each point, or pass vectorized=False to get one point a call."
    elif (values.ndim == 2 and count in values.shape) or count == 1:
        cure = 'For several failure modes, pass system="series" or system="parallel".'
    else:
        cure = "Return one value for each point."
    raise ValueError(f"got shape {values.shape} for {count} point(s). {cure}")


def _read_outputs(answer: Any, count: int) -> np.ndarray:
    if isinstance(answer, Mapping):
        answer = tuple(answer.values())
    if isinstance(answer, list | tuple):
        parts = [as_array(part) for part in answer]
        # A list of plain lists is a table, one row a point, wherever it can be one.
        is_table = len(answer) == count and all(isinstance(row, list | tuple) for row in answer)
        if not is_table and parts and all(part.size == count for part in parts):
            return np.stack([part.reshape(count) for part in parts], axis=1)
    values = as_array(answer)
    if values.ndim <= 1 and count in (1, values.size):
        return values.reshape(count, -1)
    if values.ndim == 2 and len(values) == count:
        return values
    raise ValueError(
        f"got shape {values.shape} for {count} point(s). A system returns a tuple with one array "
        "for each failure mode, or an array with one column for each."
    )


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."

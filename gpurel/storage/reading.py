"""Opening a store without the user's code."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gpurel.evaluations.events import DATA, Calls, Event
from gpurel.evaluations.log import EvaluationLog
from gpurel.inputs.model import InputModel
from gpurel.io.text import FilePath
from gpurel.outcome import CallRecord
from gpurel.result.fragility import Fragility
from gpurel.result.optimum import Optimum
from gpurel.result.quantile import Quantile
from gpurel.storage.file import StoreError, opened
from gpurel.storage.inputs import rebuild
from gpurel.storage.summary import restore

_ANSWERS: dict[str, Any] = {"fragility": Fragility, "quantile": Quantile, "optimum": Optimum}


def load(path: FilePath) -> Any:
    """The latest result in a store, finished or not. A study may be writing to it meanwhile.

    Args:
        path: the file that was given as ``store=``.

    Returns:
        A `Result`; or a `Fragility`, a `Quantile` or an `Optimum`, if that was asked for.

    Example:
        >>> problem = gr.Problem({"x": gr.Normal(mean=0, std=1)}, lambda x: 3 - x)
        >>> result = gr.analyze(problem, "form", store="study.db")
        >>> gr.load("study.db").pf == result.pf
        True
    """
    path = Path(path).expanduser().resolve()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    with opened(path) as file:
        if not (analyses := file.analyses()):
            raise StoreError(f"{path} is empty")
        analysis, description = analyses[-1], file.description()
        # In this order, so that no summary rests on calls that came after they were read.
        summary, events = file.summary(analysis.id), file.events(analysis.id)
    inputs = rebuild(description)
    calls = calls_of(inputs, events)
    calls.settle()
    record = CallRecord.of(calls, description["system"] is not None)
    result = restore(summary, analysis, description, inputs, record)
    answer = result._artifacts.answer
    return result if answer is None else _ANSWERS[answer["kind"]](result)


def calls_of(inputs: InputModel, events: Iterable[Event]) -> Calls:
    calls = Calls(EvaluationLog(inputs))
    for event in events:
        calls.apply(event)
    return calls


def distinct(parts: list[Event]) -> Event:
    """All the calls, one for each point, and a good one where there is one."""
    modes_given = max(part.g.shape[1] for part in parts)
    x = np.concatenate([part.x for part in parts])
    g = np.concatenate([np.broadcast_to(part.g, (len(part.g), modes_given)) for part in parts])
    count = max(part.y.shape[1] for part in parts)
    y = np.concatenate([part.outputs(count) for part in parts])
    order = np.lexsort((np.isnan(y).sum(1), ~np.isfinite(g).all(axis=1)))
    rows = order[np.sort(np.unique(x[order], axis=0, return_index=True)[1])]
    modes = next((part.modes for part in parts if part.modes), None)
    return Event(
        DATA, x[rows], g[rows], final=any(part.final for part in parts), modes=modes, y=y[rows]
    )


def observed_in(path: FilePath) -> list[str]:
    """The observations of a store's latest result, in words."""
    with opened(Path(path).expanduser().resolve()) as file:
        summary = file.summary(file.analyses()[-1].id)
    return [each["text"] for each in summary["observations"]] if summary else []


def version_in(path: FilePath) -> str | None:
    """The version of the model whose calls a store has."""
    with opened(Path(path).expanduser().resolve(), check=False) as file:
        return file.description().get("version")


def every_call(path: FilePath) -> tuple[InputModel, float | None, Event]:
    """A store's inputs, its threshold, and the calls of all its analyses."""
    with opened(Path(path).expanduser().resolve()) as file:
        if not (analyses := file.analyses()):
            raise StoreError(f"{path} is empty")
        inputs = rebuild(description := file.description())
        parts = [calls_of(inputs, file.events(each.id)).as_data() for each in analyses]
    return inputs, description["threshold"], distinct(parts)

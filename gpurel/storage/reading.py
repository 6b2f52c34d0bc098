"""Opening a store without the user's code."""

from pathlib import Path
from typing import Any

from gpurel.calls.events import Event
from gpurel.calls.record import CallRecord
from gpurel.inputs.model import InputModel
from gpurel.io.text import FilePath
from gpurel.result.fragility import Fragility
from gpurel.result.information import InformationValue
from gpurel.result.optimum import Optimum
from gpurel.result.quantile import Quantile
from gpurel.storage.database import DamageError, StoreError
from gpurel.storage.file import at_one_moment
from gpurel.storage.inputs import rebuild
from gpurel.storage.pooling import calls_of, pooled, shares_in
from gpurel.storage.salvage import salvaged
from gpurel.storage.summary import restore

_ANSWERS: dict[str, Any] = {
    "fragility": Fragility,
    "quantile": Quantile,
    "optimum": Optimum,
    "information": InformationValue,
}


def load(path: FilePath) -> Any:
    """Read the latest result in a store, finished or not. A study may still be writing to it.

    Args:
        path: the file that was given as ``store=``.

    Returns:
        A `Result`; or the `Answer` to any other question that was asked.

    Example:
        >>> problem = gr.Problem({"x": gr.Normal(mean=0, std=1)}, lambda x: 3 - x)
        >>> result = gr.analyze(problem, "form", store="study.db")
        >>> gr.load("study.db").pf == result.pf
        True
    """
    path = Path(path).expanduser().resolve()
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    with at_one_moment(path) as file:
        if not (analyses := file.analyses()):
            raise StoreError(f"{path} is empty")
        analysis, description = analyses[-1], file.description()
        summary, events = file.summary(analysis.id), file.events(analysis.id)
    inputs = rebuild(description)
    calls = calls_of(inputs, events)
    calls.settle()
    record = CallRecord.of(calls, description["system"] is not None or "history" in description)
    result = restore(summary, analysis, description, inputs, record)
    answer = result._artifacts.answer
    return result if answer is None else _ANSWERS[answer["kind"]](result)


def observed_in(path: FilePath) -> list[str]:
    """The observations of a store's latest result, in words; none if that is damaged."""
    try:
        with at_one_moment(Path(path).expanduser().resolve()) as file:
            summary = file.summary(file.analyses()[-1].id)
    except DamageError:
        return []
    return [each["text"] for each in summary["observations"]] if summary else []


def version_in(path: FilePath) -> str | None:
    """The version of the model whose calls a store has. Unchecked data keeps its own."""
    try:
        with at_one_moment(Path(path).expanduser().resolve()) as file:
            store_version = file.description().get("version")
            stated = ((file.summary(each.id) or {}).get("version") for each in file.analyses())
            return next(
                (version for version in stated if version not in (None, store_version)),
                store_version,
            )
    except DamageError:
        return _sound_part(path)[0].get("version")


def every_call(path: FilePath) -> tuple[InputModel, float | None, Event]:
    """A store's inputs, its threshold, and the sound calls of all its analyses."""
    description, calls, _ = _sound_part(path)
    return rebuild(description), description["threshold"], calls


def losses_in(path: FilePath) -> list[str]:
    """A warning if the store is damaged, which says what `every_call` cannot give."""
    return _sound_part(path)[2]


def _sound_part(given: FilePath) -> tuple[dict[str, Any], Event, list[str]]:
    path = Path(given).expanduser().resolve()
    try:
        with at_one_moment(path) as file:
            if not (analyses := file.analyses()):
                raise StoreError(f"{path} is empty")
            file.summary(analyses[-1].id)  # so that the loss of its observations is not silent
            shares = shares_in(file, rebuild(description := file.description()), analyses)
        return description, pooled(shares)[0], []
    except DamageError:
        if (rest := salvaged(path)) is None:
            raise StoreError(f"{path} is corrupt, and none of its calls can be read") from None
    warning = (
        f"{path.name} is damaged. Its {len(rest.calls.x):,} sound call(s) are used, and "
        f"{rest.lost} call(s) are lost. Any crashed calls and observations are left out."
    )
    return rest.description, rest.calls, [warning]

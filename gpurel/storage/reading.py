"""Opening a store without the user's code."""

from collections.abc import Iterable
from pathlib import Path

from gpurel.evaluations.events import Calls, Event
from gpurel.evaluations.log import EvaluationLog
from gpurel.inputs.model import InputModel
from gpurel.io.text import FilePath
from gpurel.outcome import CallRecord
from gpurel.result import Result
from gpurel.storage.file import StoreError, opened
from gpurel.storage.inputs import rebuild
from gpurel.storage.summary import restore


def load(path: FilePath) -> Result:
    """The latest result in a store, finished or not. A study may be writing to it meanwhile."""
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
    return restore(summary, analysis, description, inputs, record)


def calls_of(inputs: InputModel, events: Iterable[Event]) -> Calls:
    calls = Calls(EvaluationLog(inputs))
    for event in events:
        calls.apply(event)
    return calls

"""Opening a store without the user's code."""

from collections.abc import Iterable
from pathlib import Path

from gpurel.evaluations.events import Calls, Event
from gpurel.evaluations.log import Ledger
from gpurel.inputs.model import Joint
from gpurel.io.text import FilePath
from gpurel.outcome import CallRecord
from gpurel.result import Result
from gpurel.storage import inputs
from gpurel.storage.file import StoreError, opened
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
    joint = inputs.rebuild(description)
    calls = calls_of(joint, events)
    calls.settle()
    record = CallRecord.of(calls, description["system"] is not None)
    return restore(summary, analysis, description, joint, record)


def calls_of(joint: Joint, events: Iterable[Event]) -> Calls:
    calls = Calls(Ledger(joint))
    for event in events:
        calls.apply(event)
    return calls

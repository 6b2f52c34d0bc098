"""What tells one analysis in a store from another."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from gpurel.evaluations.events import Event
from gpurel.inputs.observations import Observation
from gpurel.storage import code, observations


def key_of(
    method: Any, noisy: bool, numbers: Sequence[Any], seen: Sequence[Observation], data: Event
) -> str:
    """From the options that change what the stored events mean. Budget and batch size do not."""
    return _hashed(
        [
            method if isinstance(method, str) else code.without_addresses(method),
            noisy,
            [
                f"{number:.15g}" if isinstance(number, float | int) else str(number)
                for number in numbers
            ],
            [observations.describe(each) for each in seen],
            [data.x.tolist(), data.g.tolist()],
        ]
    )


def successor_key(analysis: int, calls: int, added: Sequence[Observation]) -> str:
    return _hashed([analysis, calls, [observations.describe(each) for each in added]])


def _hashed(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()

"""What tells one analysis in a store from another."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpurel.evaluations.events import Event
from gpurel.inputs.observations import Observation
from gpurel.storage import observations
from gpurel.storage.code import Fingerprint, without_addresses
from gpurel.storage.part_state import PartState


class Key(NamedTuple):
    """Digests of the options.

    Attributes:
        short: of their reprs and bytecode. It is all that is stored if none is the user's code, and
            all that an older store has.
        values: of all but code.
        code: of the user's functions among them, if there are any.
    """

    short: str
    values: str = ""
    code: Fingerprint | None = None

    @property
    def text(self) -> str:
        return json.dumps([self.values, *self.code]) if self.code else self.short

    def matches(self, stored: str) -> bool:
        if self.code is None or not stored.startswith("["):
            return stored in (self.short, self.text)
        values, *code = json.loads(stored)
        return values == self.values and self.code.matches(Fingerprint(*code))


def key_of(
    method: Any, noisy: bool, numbers: Sequence[Any], seen: Sequence[Observation], data: Event
) -> Key:
    """From the options that change what the stored events mean. Budget and batch size do not."""
    name = method if isinstance(method, str) else without_addresses(method)
    written = [f"{n:.15g}" if isinstance(n, float | int) else str(n) for n in numbers]
    return _key([name, noisy, written], seen, [[data.x.tolist(), data.g.tolist()]], method)


def successor_key(analysis: int, calls: int, added: Sequence[Observation]) -> Key:
    return _key([analysis, calls], added, [])


def _key(
    before: list[Any], seen: Sequence[Observation], after: list[Any], method: Any = None
) -> Key:
    described, parts = [observations.describe(each) for each in seen], PartState(method)
    short = _hashed([*before, described, *after])
    functions = [*parts.functions, *(each.quantity for each in seen if callable(each.quantity))]
    if not functions and not parts.values:
        return Key(short)
    values = _hashed([before, [each | {"code": None} for each in described], after, parts.values])
    prints = [Fingerprint.of(function) for function in functions or [None]]
    exact, portable, python = zip(*prints, strict=True)
    code = Fingerprint(_hashed(exact), _hashed(portable), python[0])
    return Key(short, values, code)


def _hashed(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()

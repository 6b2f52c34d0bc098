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

# Parts of the named methods, and their reprs in version 0.1.0.
_CHANGED_PARTS = {
    "space='normal', max_lengthscale=35.0": "space='physical', max_lengthscale=35.0",
    "ESC(repeats=2)": "ESC(repeats=1)",
    "IREC(longest_influence=1.0)": "IREC()",
    ", beta_error=0.035)": ")",
    "PosteriorU()": "U()",
    ", wrong_share=0.01)": ")",
    ", response_weight=10.0)": ")",
    ", agreement=0.05)": ")",
}


class Key(NamedTuple):
    """Digests of the options.

    Attributes:
        plain: of their reprs and bytecode, in each form in which a store may have them. The first
            is all that is stored for a named method with no code of the user's.
        values: of all but code.
        code: of the user's functions among them, unless the first of `plain` is enough.
    """

    plain: tuple[str, ...]
    values: str = ""
    code: Fingerprint | None = None

    @property
    def text(self) -> str:
        return json.dumps([self.values, *self.code]) if self.code else self.plain[0]

    def matches(self, stored: str) -> bool:
        if self.code is None or not stored.startswith("["):
            return stored in self.plain
        values, *code = json.loads(stored)
        return values == self.values and self.code.matches(Fingerprint(*code))


def earlier_reprs(text: str) -> list[str]:
    """A method's repr, and those that the same program may have given it in version 0.1.0."""
    found = [text]
    for now, then in _CHANGED_PARTS.items():
        found += [each.replace(now, then) for each in found if now in each]
    return found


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
    names = earlier_reprs(before[0]) if isinstance(before[0], str) else before[:1]
    plain = tuple(_hashed([name, *before[1:], described, *after]) for name in names)
    functions = [*parts.functions, *(each.quantity for each in seen if callable(each.quantity))]
    if not functions and isinstance(method, str | None):
        return Key(plain)
    values = _hashed([before, [each | {"code": None} for each in described], after, parts.values])
    prints = [Fingerprint.of(function) for function in functions or [None]]
    exact, portable, python = zip(*prints, strict=True)
    code = Fingerprint(_hashed(exact), _hashed(portable), python[0])
    return Key(plain, values, code)


def _hashed(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()

"""Checks on users' arguments, each with an error that names the argument."""

import difflib
import itertools
import math
import unicodedata
from collections.abc import Collection
from numbers import Integral, Real


def finite(name: str, value: object) -> float:
    """`value` as a float, if it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    """`value` as a float, if it is finite and above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return number


def fraction(name: str, value: object, example: float) -> float:
    """`value` as a float, if it lies strictly between 0 and 1."""
    number = finite(name, value)
    if not 0 < number < 1:
        raise ValueError(
            f"{name} must lie between 0 and 1 ({example} means {example:.0%}), got {value!r}"
        )
    return number


def whole(name: str, value: object, minimum: int = 1) -> int:
    """`value` as an int, if it is a whole number (1e6 is one) of at least `minimum`."""
    number = finite(name, value)
    if not number.is_integer() or number < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value) if isinstance(value, Integral) else int(number)


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"unknown {name} {value!r}.{suggestion(value, choices)} "
            f"Choose from: {', '.join(choices)}"
        )


def suggestion(value: object, choices: Collection[str]) -> str:
    """`` Did you mean 'x'?`` for the nearest of `choices`, or nothing."""
    nearest = difflib.get_close_matches(str(value), list(choices), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def spelled_as(name: str, choices: Collection[str]) -> str:
    """The one of `choices` that Python takes to be the same name, or else `name` itself.

    Python normalises identifiers by NFKC, so an argument written with a micro sign has a Greek mu.
    """
    if name in choices or not isinstance(name, str):
        return name
    normal = unicodedata.normalize("NFKC", name)
    return next((each for each in choices if unicodedata.normalize("NFKC", each) == normal), name)


def listed(items: Collection[str], most: int = 24) -> str:
    """The items between commas, less any beyond the first few."""
    shown = ", ".join(itertools.islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"

"""Text with ``{{name}}`` and ``{{name:format}}`` placeholders."""

import itertools
import re
from collections.abc import Collection, Mapping

from gpurel import checks

# Bytes above 127 count as letters, so that a name in an unknown code page is reported, not skipped.
_PLACEHOLDER = re.compile(r"\{\{\s*(?!\d)([\w\x80-\x9f\xa1-\xff]+)\s*(?::([^{}\r\n]*))?\}\}")
_BRACED = re.compile(r"\{\{[^{}\r\n]*\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?(\d*)")

# CalculiX reads no more of a number than this, and can drop its exponent without a word.
_LONGEST = 20


class Template:
    """A text to be filled with inputs. `label` names it in messages."""

    def __init__(self, text: str, label: str) -> None:
        self.text, self._label = text, label
        self.names: set[str] = set()
        for match in _PLACEHOLDER.finditer(text):
            self.names.add(match[1])
            try:
                _formatted(0.0, match[2])
            except ValueError as error:
                raise ValueError(
                    f"{self._locate(match)} has a bad format: {error}. Use one of Python's, "
                    "such as .6e, 10.3f or d"
                ) from None

    def check(self, names: Collection[str]) -> None:
        """Refuse a placeholder that is not among `names`."""
        for match in _PLACEHOLDER.finditer(self.text):
            if match[1] not in names:
                cure = "" if match[1].isascii() else " If it looks garbled, save the file as UTF-8."
                raise ValueError(
                    f"{self._locate(match)} names no input.{checks.suggestion(match[1], names)}"
                    f"{cure} The inputs are: {', '.join(names)}"
                )

    def near_misses(self, names: Collection[str]) -> list[str]:
        """Double braces that hold an input's name and yet are no placeholder, as in ``{{2*x}}``."""
        return [
            self._locate(match)
            for match in _BRACED.finditer(self.text)
            if not _PLACEHOLDER.fullmatch(match[0])
            and any(word in names for word in re.findall(r"\w+", match[0]))
        ]

    def fill(self, inputs: Mapping[str, float]) -> str:
        def number(match: re.Match[str]) -> str:
            try:
                return _formatted(inputs[match[1]], match[2])
            except ValueError as error:
                raise ValueError(f"cannot fill {self._locate(match)}: {error}") from None

        return _PLACEHOLDER.sub(number, self.text)

    def _locate(self, match: re.Match[str]) -> str:
        breaks = len(re.findall(r"\r\n?|\n", self.text[: match.start()]))
        line = f"line {breaks + 1} of " if re.search(r"[\r\n]", self.text) else ""
        return f"{match[0]} in {line}{self._label}"


def _formatted(value: float, spec: str | None) -> str:
    if not spec or spec.isspace():
        return _in_full(value)
    spec = spec.rstrip()
    if spec.endswith("d") and not value.is_integer():
        raise ValueError(f"{value!r} is not a whole number. The format .0f rounds")
    kind = int if spec.endswith("d") else float
    text = format(kind(value), spec)
    width = _WIDTH.match(spec)
    # A number that overflows a fixed field shifts the columns after it, which solvers misread in
    # silence. A width too small even for zero, as in the common 1.6e, is not meant as a field.
    if width and width[1] and len(format(kind(0), spec)) <= int(width[1]) < len(text):
        raise ValueError(f"{text} is wider than {int(width[1])} characters. Change the format")
    return text


def _in_full(value: float) -> str:
    """As many digits as fit, and always a point: Nastran and YAML take no 1e-05 for a real."""
    shorter = (f"{value:.{digits}g}" for digits in range(16, 0, -1))
    texts = (
        text if "." in text else re.sub(r"(?=e)|$", ".0", text, count=1)
        for text in itertools.chain([repr(value)], shorter)
    )
    return next(text for text in texts if len(text) <= _LONGEST)

"""Searches that ask for values as they go, so that one code serves a solver and a surrogate."""

from collections.abc import Callable, Generator
from typing import TypeVar

from torch import Tensor

T = TypeVar("T")

# Yields (n, dimension) standard normal points, is sent their (n,) margins, and returns a T.
Search = Generator[Tensor, Tensor, T]


def drive(search: Search[T], margin: Callable[[Tensor], Tensor]) -> T:
    """Run a search to its end on a cheap function."""
    try:
        points = next(search)
        while True:
            points = search.send(margin(points))
    except StopIteration as end:
        return end.value

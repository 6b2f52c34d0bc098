"""Searches that ask for values as they go, so that one code serves a solver and a surrogate."""

from collections.abc import Callable, Generator
from typing import TypeVar

from torch import Tensor

from gpurel.inputs.joint import Joint
from gpurel.kriging.surrogate import Surrogate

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


def margin_of(
    surrogate: Surrogate, joint: Joint, deviations: float = 0.0
) -> Callable[[Tensor], Tensor]:
    """A surrogate's lower bound as a function of standard normal points."""
    return lambda u: surrogate.lower_bound(joint.at(u), deviations)

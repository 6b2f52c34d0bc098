"""What is known of g: the calls that gave a value, each with its id and its origin."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from torch import Tensor

# Why a call was made. Stores keep these names.
GIVEN = "given"  # as data, or told without being asked for
DESIGN = "design"
LEARNING = "learning"
OUTPUTS = "outputs"  # to learn an output that is observed
CRASH_PROBE = "crash probe"
SAFE_SIDE = "safe side"
FAILURE_SIDE = "failure side"
FOLLOW_UP = "follow-up"
MODE_SEARCH = "mode search"


class Query(NamedTuple):
    """``(n, d)`` points to call, and the origin of each. Methods without a surrogate give none."""

    x: np.ndarray
    origins: tuple[str, ...] = ()

    @staticmethod
    def of(x: np.ndarray, origin: str) -> "Query":
        return Query(x, (origin,) * len(x))


@dataclass(frozen=True)
class Dataset:
    """A row for each value of g, in the order in which they came. Indexing selects rows.

    Attributes:
        x: ``(m, d)`` physical points.
        g: ``(m, k)`` the values of the k modes.
        outputs: ``(m, o)`` those of the outputs; NaN where one is not known.
        call: ``(m,)`` the id of each call. Ids count the calls in the order of asking.
        origin: ``(m,)`` why each was made.
    """

    x: Tensor
    g: Tensor
    outputs: np.ndarray
    call: np.ndarray
    origin: np.ndarray

    @staticmethod
    def given(x: Tensor, g: Tensor, outputs: np.ndarray | None = None) -> "Dataset":
        """Calls of which nothing more is known."""
        outputs = np.empty((len(x), 0)) if outputs is None else outputs
        return Dataset(x, g, outputs, np.arange(len(x)), np.full(len(x), GIVEN, dtype=object))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | list[int]) -> "Dataset":
        return Dataset(*(column[rows] for column in vars(self).values()))

    def with_origin(self, origin: str, x: np.ndarray) -> Self:
        """With this origin for the calls at these very points."""
        points = {row.tobytes() for row in np.ascontiguousarray(x, dtype=float)}
        matches = [row.tobytes() in points for row in self.x.cpu().numpy()]
        return replace(self, origin=np.where(matches, origin, self.origin))

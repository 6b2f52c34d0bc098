"""Systems: how the failure modes of a structure combine."""

from abc import ABC, abstractmethod

from torch import Tensor


class System(ABC):
    """Turns the ``(..., k)`` values of k modes into those of the whole."""

    needs_every_mode = False

    @abstractmethod
    def critical(self, values: Tensor) -> Tensor:
        """``(..., 1)`` the index of the mode whose sign is the system's."""

    def combine(self, values: Tensor) -> Tensor:
        """``(...)`` the value of the critical mode."""
        return values.gather(-1, self.critical(values))[..., 0]


class Series(System):
    """It fails when any mode does. A single limit state is one too."""

    def critical(self, values: Tensor) -> Tensor:
        return values.argmin(-1, keepdim=True)

    def combine(self, values: Tensor) -> Tensor:
        return values.amin(-1)


class Parallel(System):
    """It fails when every mode does."""

    needs_every_mode = True

    def critical(self, values: Tensor) -> Tensor:
        return values.argmax(-1, keepdim=True)


SYSTEMS = {"series": Series(), "parallel": Parallel()}

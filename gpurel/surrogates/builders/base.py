"""The part of a method that says which model of g to fit."""

from abc import abstractmethod
from typing import Self

from gpurel.part import Part
from gpurel.sampling.context import SamplingContext
from gpurel.surrogates.builders.trainer import SurrogateTrainer


class SurrogateBuilder(Part):
    """The base class of surrogates."""

    @abstractmethod
    def trainer(self, context: SamplingContext) -> SurrogateTrainer:
        """A new trainer, for one quantity in one study."""

    def fewest_calls(self, dimension: int) -> int:
        return 3

    def with_noise(self) -> Self:
        """What ``noisy=True`` makes of it."""
        return self

"""The parts from which a `Method` is built."""

from gpurel.error.stopping import (
    ESC,
    BetaBound,
    BetaStability,
    IntervalWidth,
    MaximumEFF,
    MinimumU,
)
from gpurel.kriging.recipe import AutoKriging, Kriging
from gpurel.learning.functions import EFF, GELF, SUR, U
from gpurel.methods.designs import LatinDesign, RandomDesign, SphereDesign
from gpurel.populations.importance import AdaptiveImportance, DesignPointImportance
from gpurel.populations.monte_carlo import MonteCarlo
from gpurel.populations.subset import Subset

__all__ = [
    "EFF",
    "ESC",
    "GELF",
    "SUR",
    "AdaptiveImportance",
    "AutoKriging",
    "BetaBound",
    "BetaStability",
    "DesignPointImportance",
    "IntervalWidth",
    "Kriging",
    "LatinDesign",
    "MaximumEFF",
    "MinimumU",
    "MonteCarlo",
    "RandomDesign",
    "SphereDesign",
    "Subset",
    "U",
]

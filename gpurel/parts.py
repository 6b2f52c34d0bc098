"""The parts from which a `Method` is built."""

from gpurel.error.stopping import (
    ESC,
    BetaBound,
    BetaStability,
    IntervalWidth,
    MaximumEFF,
    MaximumPIE,
    MaximumRelativeError,
    MinimumU,
    UncertainShare,
    UpdatingError,
)
from gpurel.kriging.recipe import AutoKriging, Kriging
from gpurel.learning.functions import EFF, GELF, SUR, Learning, U
from gpurel.learning.irec import IREC
from gpurel.learning.pie import PIE
from gpurel.methods.designs import LatinDesign, RandomDesign, SobolDesign, SphereDesign
from gpurel.populations.amplified import Amplified
from gpurel.populations.importance import AdaptiveImportance, DesignPointImportance
from gpurel.populations.monte_carlo import MonteCarlo
from gpurel.populations.representative import RepresentativePoints
from gpurel.populations.subset import Subset

__all__ = [
    "EFF",
    "ESC",
    "GELF",
    "IREC",
    "PIE",
    "SUR",
    "AdaptiveImportance",
    "Amplified",
    "AutoKriging",
    "BetaBound",
    "BetaStability",
    "DesignPointImportance",
    "IntervalWidth",
    "Kriging",
    "LatinDesign",
    "Learning",
    "MaximumEFF",
    "MaximumPIE",
    "MaximumRelativeError",
    "MinimumU",
    "MonteCarlo",
    "RandomDesign",
    "RepresentativePoints",
    "SobolDesign",
    "SphereDesign",
    "Subset",
    "U",
    "UncertainShare",
    "UpdatingError",
]

"""The parts from which a `Method` is built."""

from gpurel.designs.space_filling import LatinDesign, RandomDesign, SobolDesign
from gpurel.designs.sphere import SphereDesign
from gpurel.kriging.recipe import AutoKriging, Kriging
from gpurel.learning.base import Learning
from gpurel.learning.functions import EFF, GELF, U
from gpurel.learning.irec import IREC
from gpurel.learning.pie import PIE
from gpurel.learning.sur import SUR
from gpurel.populations.amplified import Amplified
from gpurel.populations.importance import AdaptiveImportance, DesignPointImportance
from gpurel.populations.monte_carlo import MonteCarlo
from gpurel.populations.representative import RepresentativePoints
from gpurel.populations.subset import Subset
from gpurel.stopping.interval_width import IntervalWidth
from gpurel.stopping.published import (
    ESC,
    BetaBound,
    BetaStability,
    MaximumEFF,
    MaximumPIE,
    MaximumRelativeError,
    MinimumU,
    UncertainShare,
    UpdatingError,
)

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

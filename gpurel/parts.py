"""The parts from which a `Method` is built, their base classes, and the types that they take."""

# ruff: noqa: F401
from gpurel.designs.base import Design
from gpurel.designs.space_filling import LatinDesign, RandomDesign, SobolDesign
from gpurel.designs.sphere import SphereDesign
from gpurel.estimation.base import Estimator
from gpurel.estimation.estimators import MedianEstimator, Padded, SignEstimator
from gpurel.estimation.rejection import RejectionEstimator
from gpurel.estimation.step import Goal, Interval, Step
from gpurel.inputs.points import Points
from gpurel.kriging.recipe import AutoKriging, Kriging
from gpurel.kriging.surrogate import Surrogate
from gpurel.learning.base import Choice, Learning
from gpurel.learning.functions import EFF, GELF, U
from gpurel.learning.irec import IREC
from gpurel.learning.pie import PIE
from gpurel.learning.posterior import PosteriorU
from gpurel.learning.sur import SUR
from gpurel.populations.amplified import Amplified
from gpurel.populations.base import Population
from gpurel.populations.importance import AdaptiveImportance, DesignPointImportance
from gpurel.populations.monte_carlo import MonteCarlo
from gpurel.populations.representative import RepresentativePoints
from gpurel.populations.subset import Subset
from gpurel.prediction.samples import Samples
from gpurel.prediction.sweep import Sweep
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.samplers import Sampler
from gpurel.stopping.base import Stopping
from gpurel.stopping.interval_width import IntervalWidth
from gpurel.stopping.published import (
    ESC,
    BetaBound,
    BetaStability,
    CallCount,
    MaximumEFF,
    MaximumPIE,
    MaximumRelativeError,
    MinimumU,
    UncertainShare,
    UpdatingError,
)

__all__ = sorted(name for name in dir() if name[0].isupper())

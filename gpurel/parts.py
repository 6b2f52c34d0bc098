"""The parts from which a `Method` is built, their base classes, and the types that they take."""

# ruff: noqa: F401
from gpurel.estimation.base import Estimator
from gpurel.estimation.estimators import MedianEstimator, Padded, SignEstimator
from gpurel.estimation.populations.amplified import Amplified
from gpurel.estimation.populations.base import Population
from gpurel.estimation.populations.importance import AdaptiveImportance, DesignPointImportance
from gpurel.estimation.populations.monte_carlo import MonteCarlo
from gpurel.estimation.populations.representative import RepresentativePoints
from gpurel.estimation.populations.subset import Subset
from gpurel.estimation.prediction.samples import Samples
from gpurel.estimation.prediction.sweep import Sweep
from gpurel.estimation.rejection import RejectionEstimator
from gpurel.estimation.step import Goal, Interval, Step
from gpurel.estimation.stopping.base import Stopping
from gpurel.estimation.stopping.interval_width import IntervalWidth
from gpurel.estimation.stopping.published import (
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
from gpurel.inputs.points import Points
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.samplers import Sampler
from gpurel.sources.designs.base import Design
from gpurel.sources.designs.space_filling import LatinDesign, RandomDesign, SobolDesign
from gpurel.sources.designs.sphere import SphereDesign
from gpurel.sources.learning.base import Choice, Learning
from gpurel.sources.learning.functions import EFF, GELF, U
from gpurel.sources.learning.irec import IREC
from gpurel.sources.learning.pie import PIE
from gpurel.sources.learning.posterior import PosteriorU
from gpurel.sources.learning.sur import SUR
from gpurel.surrogates.builders.base import SurrogateBuilder
from gpurel.surrogates.builders.kriging import AutoKriging, Kriging
from gpurel.surrogates.given.process import GaussianProcess
from gpurel.surrogates.surrogate import Surrogate

__all__ = sorted(name for name in dir() if name[0].isupper())

"""A method as a frozen bundle of parts."""

from dataclasses import dataclass, replace

from gpurel import checks
from gpurel.designs.base import Design
from gpurel.diagnostics.artifacts import RunArtifacts
from gpurel.evaluations.log import EvaluationLog
from gpurel.inputs.model import InputModel
from gpurel.kriging.recipe import AutoKriging, Kriging
from gpurel.learning.base import Learning
from gpurel.learning.pie import PIE
from gpurel.methods.adaptive.evolution import NO_EVOLUTION, EvolvingRun
from gpurel.methods.adaptive.run import AdaptiveRun
from gpurel.methods.run import Run, Settings
from gpurel.populations.base import Population
from gpurel.populations.importance import AdaptiveImportance
from gpurel.populations.monte_carlo import MonteCarlo
from gpurel.populations.representative import RepresentativePoints
from gpurel.populations.subset import Subset
from gpurel.stopping.base import Stopping
from gpurel.stopping.published import MaximumPIE, UpdatingError

MAX_TRAINING_POINTS = 5000


@dataclass(frozen=True, kw_only=True)
class Method:
    """An adaptive Kriging method. `gpurel.parts` has the parts, and `get_method` the named ones.

    Attributes:
        design: where the first calls go.
        surrogate: the Kriging model of g.
        population: the weighted samples on which Pf is estimated.
        learning: which sample to call next.
        stopping: when the surrogate is good enough.
        estimator: ``"sign"`` counts the samples whose Kriging mean fails, as the papers do.
            ``"median"`` takes the median of the draws behind the interval, which has less bias.
            ``"auxiliary"`` is RUAK's, for a posterior Pf.
        name: what results call the method.
    """

    design: Design
    surrogate: Kriging | AutoKriging
    population: Population
    learning: Learning
    stopping: Stopping
    estimator: str = "sign"
    name: str = "custom"

    def __post_init__(self) -> None:
        checks.one_of("estimator", self.estimator, ("sign", "median", "auxiliary"))
        if isinstance(self.stopping, UpdatingError) and self.estimator != "auxiliary":
            raise ValueError('the UpdatingError rule needs estimator="auxiliary"')
        if self.estimator == "auxiliary" and not isinstance(self.population, MonteCarlo):
            raise ValueError('estimator="auxiliary" needs a MonteCarlo population')
        points = self._evolves
        if points != isinstance(self.stopping, MaximumPIE) or (
            points and not isinstance(self.learning, PIE)
        ):
            raise ValueError("RepresentativePoints and MaximumPIE go together, and need PIE")
        if points and self.estimator != "sign":
            raise ValueError("RepresentativePoints take no estimator: Pf is density evolution's")
        needs = {
            "design": "points",
            "surrogate": "specs",
            "population": "sampler",
            "learning": "score",
            "stopping": "met",
        }
        for role, operation in needs.items():
            part = getattr(self, role)
            if isinstance(part, type) or not hasattr(part, operation):
                raise TypeError(
                    f"{role} must be an instance of a {role} in gpurel.parts, got {part!r}"
                )

    @property
    def _evolves(self) -> bool:
        return isinstance(self.population, RepresentativePoints)

    @property
    def refuses(self) -> tuple[str, ...]:
        """The arguments of `analyze` that it cannot honour."""
        if self._evolves:
            return NO_EVOLUTION
        updates = self.estimator == "auxiliary" or isinstance(self.population, AdaptiveImportance)
        return () if updates else ("observations",)

    @property
    def divisible(self) -> bool:
        """Whether its sweeps can be shared among devices."""
        whole = isinstance(self.population, Subset | RepresentativePoints)
        return not whole and self.estimator != "auxiliary"

    def budget(self, max_calls: int | None, population: int | None, inputs: InputModel) -> int:
        """The most calls that a study may make."""
        if max_calls is not None and max_calls > MAX_TRAINING_POINTS:
            raise ValueError(
                f"max_calls={max_calls:,} is over the limit of {MAX_TRAINING_POINTS:,} training "
                "points for a Kriging method"
            )
        return max_calls or 500

    def check_calls(self, count: int) -> None:
        """Refuse to hold `count` calls, if that is too many."""
        if count > MAX_TRAINING_POINTS:
            raise ValueError(
                f"{count:,} calls is over the limit of {MAX_TRAINING_POINTS:,} training points"
            )

    def placed(self, settings: Settings) -> "Method":
        """The method with any points that its population fixes in advance."""
        if not isinstance(self.population, RepresentativePoints):
            return self
        population = self.population.placed(settings.context, settings.population)
        return replace(self, population=population)

    def start(
        self, settings: Settings, evaluations: EvaluationLog, earlier: RunArtifacts | None
    ) -> Run:
        if self._evolves and settings.on_error.is_failure:
            raise ValueError(
                f'{self.name} cannot learn a region, and so cannot use on_error="fail"'
            )
        if settings.system.needs_every_mode and settings.on_error.goes_on:
            raise ValueError(
                f"{self.name} cannot use on_error= with a parallel system; use retries="
            )
        if self.estimator == "auxiliary" and not settings.observations:
            raise ValueError(f"the method {self.name} needs observations")
        self.population.sizes.check(settings.population)
        kind = EvolvingRun if self._evolves else AdaptiveRun
        return kind(self.placed(settings), settings, evaluations, earlier)

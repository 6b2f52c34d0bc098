"""The probability density evolution methods: on the solver itself, and on a surrogate."""

from dataclasses import replace

from gpurel.diagnostics.artifacts import KrigingArtifacts
from gpurel.estimation.density import evolution_step, evolution_warnings
from gpurel.estimation.step import Step
from gpurel.inputs.model import Points
from gpurel.kriging.surrogate import Surrogate
from gpurel.methods import run
from gpurel.methods.adaptive.assessment import judged, surrogate_warnings
from gpurel.methods.adaptive.run import AdaptiveRun
from gpurel.populations.representative import RepresentativePoints
from gpurel.prediction.sweep import Sweep, sweep

# It evolves one response of the prior, and has no bound on its error to set a level or a limit for.
NO_EVOLUTION = ("tolerance", "confidence", "system", "time", "observations")
_DISAGREEMENT = 0.2


class EvolvingRun(AdaptiveRun):
    """The Kriging iteration with Pf by density evolution, on points that the rule may enrich."""

    @property
    def _population(self) -> RepresentativePoints:
        assert isinstance(self._method.population, RepresentativePoints)
        return self._method.population

    def _record(self, surrogate: Surrogate, region: Surrogate | None) -> None:
        super()._record(surrogate, region)
        if self._method.stopping.wants_enrichment(self.history, self._settings.goal):
            roe = self.history[-1].roe
            assert roe is not None
            more = self._population.enriched(self._context, surrogate, self._settings.limit - roe)
            self._method = replace(self._method, population=more)
            super()._record(surrogate, region)

    def _estimate(
        self, surrogate: Surrogate, crashed: Points, region: Surrogate | None
    ) -> tuple[Step, Sweep]:
        context, population, calls = self._context, self._population, self._evaluations.count
        known, points = surrogate.beside(crashed, None), population.points
        sampler = population.sampler(context, known, calls)
        swept = sweep(context, known, sampler, len(points.u), ranking=self._method.learning)
        at = self._inputs.at(points.u)
        g = surrogate.values(at)
        if region is not None:
            g = g.masked_fill(region.values(at) <= 0, self._settings.on_error.g)
        step = evolution_step(g, points.probability, self._settings.limit, calls)
        step = replace(step, loop=population.loop, checks=surrogate.checks)
        return judged(self._method, swept, step, self.history, self._goal), swept

    def _warnings(self, artifacts: KrigingArtifacts) -> list[str]:
        own = [*evolution_warnings(self.history[-1]), *self._second_opinion(artifacts)]
        return own + surrogate_warnings(artifacts.surrogate)

    def _second_opinion(self, artifacts: KrigingArtifacts) -> list[str]:
        """Sampling the same surrogate shows the error of a point set, which may be far larger."""
        if self.status == run.RUNNING or self.history[-1].failed_region:
            return []
        sampled = artifacts.prior(self._settings.goal.confidence).pf
        if abs(self.history[-1].pf - sampled) <= _DISAGREEMENT * sampled:
            return []
        return [f"Sampling the same surrogate gives Pf = {sampled:.3g}: the points are too sparse."]

"""The data of a `Result`, from which its plots and its text are made."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gpurel import checks
from gpurel.calls.approximate import ApproximateCalls
from gpurel.calls.events import Event, data_event
from gpurel.calls.record import CallRecord
from gpurel.diagnostics.artifacts import KrigingArtifacts, RunArtifacts
from gpurel.diagnostics.extrapolation import domain_warnings, outside_domain
from gpurel.diagnostics.input_effects import InputSensitivity, sensitivities
from gpurel.diagnostics.leave_one_out import LeaveOneOut, OverconfidenceWarning
from gpurel.diagnostics.modes import Modes, as_modes
from gpurel.diagnostics.posterior import PosteriorSample, posterior_sample, sample_from_calls
from gpurel.diagnostics.sensitivity import DesignPoint
from gpurel.estimation.curve import PfCurve
from gpurel.estimation.density import Density
from gpurel.estimation.intervals import Intervals
from gpurel.estimation.prediction.trajectories import tiles
from gpurel.estimation.step import Interval, Step, loop_ends, reliability_index
from gpurel.inputs.observations import Observation, as_observations
from gpurel.inputs.systems import Series, System, whole_names
from gpurel.io.table import write_calls
from gpurel.io.text import FilePath
from gpurel.methods import run
from gpurel.methods.updating import reassess
from gpurel.methods.what_if import restate
from gpurel.sampling.context import SamplingContext
from gpurel.sources.audit.record import AuditRecord


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outcome:
    """The result of an analysis: the probability of failure, its error, and the solver calls.

    Attributes:
        pf: the probability of failure; NaN if the calls allow no estimate.
        interval: the interval for the true Pf at the level `confidence`, from surrogate and
            sampling error together. None if the method has no error bound.
        surrogate_interval: the interval from surrogate error alone. None without a surrogate.
        sampling_cov: the coefficient of variation from sampling. None without sampling.
        confidence: the level of the intervals.
        status: ``"converged"``, ``"budget_exhausted"``, ``"no_failure_found"``,
            ``"population_too_small"``, ``"needs_more_calls"``, ``"stalled"`` or ``"running"``.
        warnings: reasons to doubt the result, in words.
        method: the method's name.
        seed: the seed, which was drawn at random if none was given.
        names: the name of each column of `x`.
        history: the estimate after each iteration.
        x: ``(calls, d)`` every point at which the limit state was called.
        g: ``(calls,)`` the values of g, or ``(calls, k)`` for a system. With ``history=True`` there
            is a column for each instant, grouped by mode.
        failed_x: ``(n, d)`` the points at which the solver crashed. They are not in `x` or `calls`.
        failed_reasons: the reason for each crash.

    Example:
        >>> inputs = {"r": gr.Normal(mean=15, std=4), "s": gr.Normal(mean=0, std=3)}
        >>> problem = gr.Problem(inputs, lambda r, s: r - s)
        >>> result = gr.analyze(problem, seed=0)
        >>> {name: round(share, 1) for name, share in result.importance().items()}
        {'r': 0.6, 's': 0.4}
        >>> result.update(gr.Measurement("r", value=8, std=2)).pf > result.pf
        True
    """

    pf: float
    interval: Interval | None
    surrogate_interval: Interval | None
    sampling_cov: float | None
    confidence: float
    status: str
    warnings: tuple[str, ...]
    method: str
    seed: int
    names: tuple[str, ...]
    history: tuple[Step, ...]
    x: np.ndarray
    g: np.ndarray
    failed_x: np.ndarray
    failed_reasons: tuple[str, ...]
    _outputs: dict[str, np.ndarray] = field(repr=False)
    _mode_names: list[str] | None = field(repr=False)
    _calls: CallRecord = field(repr=False)
    _artifacts: RunArtifacts = field(repr=False)
    _settings: run.Settings = field(repr=False)

    @classmethod
    def _of(
        cls,
        report: run.Report,
        method: str,
        settings: run.Settings,
        calls: CallRecord,
        bounded: bool = True,
    ) -> Self:
        status, history, warning_texts, artifacts = report
        unknown = Step(calls=0, pf=math.nan, interval=Interval(0.0, 1.0) if bounded else None)
        last, context = history[-1] if history else unknown, artifacts.context
        coarse = [text for text, _ in context.inputs.warnings]
        warning_texts = [*warning_texts, *run.sample_warnings(last, context.inputs)]
        if calls.failed_reasons:
            count, first = len(calls.failed_reasons), calls.failed_reasons[0].splitlines()[0]
            warning_texts = [f"{count} call(s) failed to run. The first: {first}", *warning_texts]
        warning_texts += run.region_warnings(last, settings.on_error, artifacts.answer)
        warning_texts += [*(artifacts.answer or {}).get("warnings", ()), *settings.warnings]
        outside = outside_domain(context) if status != run.RUNNING else None
        warning_texts += domain_warnings(outside, isinstance(artifacts, KrigingArtifacts))
        return cls(
            pf=last.pf,
            interval=last.interval,
            surrogate_interval=last.surrogate_interval,
            sampling_cov=last.sampling_cov,
            confidence=settings.goal.confidence,
            status=run.status_under(context.distribution, status),
            warnings=(*coarse, *context.distribution.warnings, *warning_texts),
            method=method,
            seed=context.seed,
            names=context.inputs.names,
            history=tuple(history),
            x=calls.x,
            g=calls.g,
            failed_x=calls.failed_x,
            failed_reasons=calls.failed_reasons,
            _outputs=calls.outputs,
            _mode_names=calls.mode_names,
            _calls=calls,
            _artifacts=artifacts,
            _settings=replace(
                settings, context=replace(context, cache={}), shards=None, target=None
            ),
        )

    @property
    def observations(self) -> tuple[Observation, ...]:
        """The observations on which `pf` is conditional."""
        return self._settings.observations

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """The ``(calls,)`` values of each of the problem's outputs; NaN where one is not known.

        With ``history=True`` they are ``(calls, instants)``.
        """
        inputs = self._artifacts.context.inputs
        if inputs.history is None or not self._outputs:
            return dict(self._outputs)
        names = inputs.output_names
        return dict(zip(names, np.hsplit(self._y, len(names)), strict=True))

    @property
    def gradient(self) -> np.ndarray | None:
        """The gradients of g that the calls gave: ``(calls, d)``, or ``(calls, k, d)``.

        The second shape is for a system. An unknown derivative is NaN. With none known, it is None.
        """
        gradient = self._calls.gradient
        return gradient if gradient is None or self.g.ndim == 2 else gradient[:, 0]

    @property
    def approximations(self) -> dict[int, ApproximateCalls]:
        """The calls of each approximation that has any, by its index: `x`, `g` and `cost`."""
        return dict(self._calls.approximations)

    @property
    def cost(self) -> float:
        """The total cost, in calls of the true model. It includes approximations and crashes."""
        cheap = sum(each.cost for each in self._calls.approximations.values())
        return float(self.calls + len(self.failed_x) + cheap)

    @property
    def prior_pf(self) -> float | None:
        """Pf without the observations; None if there are none."""
        estimated = self.history[-1].prior_pf if self.history else None
        return self._prior.pf if estimated is None and self._prior else estimated

    @property
    def prior_interval(self) -> Interval | None:
        """The surrogate's interval for `prior_pf`.

        It can be wide, because the calls are chosen for the posterior Pf.
        """
        if not self._prior or (interval := self._prior.interval) is None:
            return None
        pf = self.prior_pf or self._prior.pf  # RUAK's is from fewer samples, and may lie outside
        return interval._replace(low=min(interval.low, pf), high=max(interval.high, pf))

    @property
    def effective_sample_size(self) -> float | None:
        """The effective sample size of the weighted population, if there are observations."""
        return self.history[-1].effective_sample_size if self.history else None

    @property
    def failed_region(self) -> float | None:
        """The probability of the region in which the solver crashes; None if no call crashed."""
        return self.history[-1].failed_region if self.history else None

    @cached_property
    def outside_domain(self) -> float | None:
        """The probability of the inputs outside the problem's domain; None if it has none."""
        return outside_domain(self._artifacts.context)

    @property
    def audit(self) -> AuditRecord | None:
        """The record of the audit, whose calls validate the surrogate; None if there was none."""
        return self._artifacts.audit

    @cached_property
    def modes(self) -> Modes | None:
        """Each mode's own Pf and its share of the system's failures.

        None unless the problem is a system, and for ``subset``.
        """
        sums = self._artifacts.mode_sums() if self._is_system else None
        return None if sums is None else as_modes(sums, self._modes_named)

    @property
    def _instants(self) -> int:
        """The columns that each mode has in g."""
        history = self._artifacts.context.inputs.history
        return 1 if history is None else len(history)

    @property
    def _is_system(self) -> bool:
        one_history = self._instants > 1 and self.g.shape[-1] <= self._instants
        return self.g.ndim == 2 and not one_history

    @property
    def _modes_named(self) -> Sequence[str] | None:
        names = self._mode_names
        return whole_names(names, self._instants) if names and self._instants > 1 else names

    @property
    def _system(self) -> System:
        if self.calls == 0:
            return Series()
        return self._settings.system.bound(self._mode_names, self.g[0].size)

    @cached_property
    def _prior(self) -> Step | None:
        if self.observations and isinstance(self._artifacts, KrigingArtifacts):
            return self._artifacts.prior(self.confidence)
        return None

    def update(self, observations: Observation | Iterable[Observation]) -> Self:
        """Return the result given further observations, by Bayesian updating with no solver call.

        Earlier observations still count, and the new ones may read any of the problem's outputs.
        The status is ``"converged"`` if the interval is still within the tolerance, and otherwise
        ``"needs_more_calls"``. ``analyze(problem, data=updated)`` continues from the result.

        Args:
            observations: a `Measurement`, a `Bound` or a `Likelihood`, or a list of them.
        """
        artifacts, added = self._reusable("update"), as_observations(observations)
        report = reassess(artifacts, self._settings, (*self.observations, *added), self._y)
        settings = self._settings.noting_update(len(added))
        return self._of(report, self.method, settings, self._calls)

    def what_if(
        self,
        marginals: Mapping[str, Any] | None = None,
        *,
        correlation: Any = None,
        threshold: float | None = None,
    ) -> Self:
        """Return the result for other inputs or another threshold, with no solver call.

        The status is set as in `update`. It is also ``"needs_more_calls"`` if the failure domain
        has moved away from the calls. ``analyze(changed_problem, data=changed)`` continues from it.

        Args:
            marginals: new distributions for some of the random variables, by name.
            correlation: correlations that replace all the problem's, in any form that `Problem`
                takes.
            threshold: a new threshold, for a problem that has a response.

        Example:
            >>> inputs = {"r": gr.Normal(mean=15, std=4), "s": gr.Normal(mean=0, std=3)}
            >>> result = gr.analyze(gr.Problem(inputs, lambda r, s: r - s), seed=0)
            >>> round(result.what_if({"s": gr.Normal(mean=2.5, std=3)}).beta, 1)
            2.5
        """
        changes = {} if marginals is None else marginals, correlation, threshold
        artifacts, settings = restate(self._reusable("what_if"), self._settings, *changes)
        report = reassess(artifacts, settings, self.observations, self._y)
        calls = self._calls.raised(settings.goal.threshold - self._settings.goal.threshold)
        return self._of(report, self.method, settings.noting(restated=True), calls)

    def _reusable(self, asked: str) -> KrigingArtifacts:
        """The artifacts from which Pf can be estimated again."""
        if not isinstance(self._artifacts, KrigingArtifacts):
            raise ValueError(f"{asked} needs a surrogate, and this result has none")
        if self._artifacts.answer is not None:
            raise ValueError(
                f"{asked} cannot move an optimum. Pass it as data=, with the observations"
            )
        if self.failed_region:
            raise ValueError(
                f"{asked} cannot weigh the region where the solver fails. Use analyze, with "
                "data=result and the observations or the changed problem."
            )
        return self._artifacts

    @property
    def beta(self) -> float:
        """The generalised reliability index, ``-Phi^-1(pf)``."""
        return reliability_index(self.pf)

    @property
    def calls(self) -> int:
        """How many calls of the true model gave a value, those from ``data=`` included."""
        return len(self.x)

    @property
    def iterations(self) -> int:
        """How many estimates were made. The initial design gives the first."""
        return len(self.history)

    @property
    def converged(self) -> bool:
        """Whether the status is ``"converged"``."""
        return self.status == run.CONVERGED

    @property
    def surrogate(self) -> Any:
        """The `KrigingModel`, a BoTorch ``ModelList`` of them for several modes, or None.

        For a stochastic solver it is a model with ``pf(x)`` and ``quantile(x, probability)``. With
        ``history=True`` there is a model for each column of `g`. If a history runs away, as a
        growing crack does, its models are of the time to failure.
        """
        return self._artifacts.model

    @cached_property
    def pf_curve(self) -> PfCurve | None:
        """Pf(0, t) and beta(t) at every instant, with a band. It sweeps the population once more.

        None without time, and for ``form``, ``sorm`` and ``subset``.
        """
        return self._artifacts.curve(self._settings.goal, self._settings.curve_from)

    @cached_property
    def density(self) -> Density | None:
        """The response's density and exceedance curve, from a PDEM method; None from the others."""
        return self._artifacts.density(self._settings.goal.threshold)

    @property
    def loops(self) -> tuple[Step, ...]:
        """The last step of each outer loop of a PDEM method; empty for the others."""
        return tuple(loop_ends(self.history))

    def loop_densities(self) -> tuple[Density, ...]:
        """`density` as it stood at the end of each of `loops`."""
        steps, threshold = self._artifacts.history, self._settings.goal.threshold
        ends = {step.loop: index for index, step in enumerate(steps) if step.loop is not None}
        densities = tuple(
            filter(None, (self._artifacts.density(threshold, i) for i in ends.values()))
        )
        if len(densities) < len(self.loops):
            raise ValueError(
                "a store keeps only the last loop's points. Run the study again with its store, "
                "which takes no calls."
            )
        return densities

    def intervals(
        self, *, confidence: float | None = None, cut: float = 6.0, points: int = 20_000
    ) -> Intervals:
        """Return the six confidence intervals of Wang and Shafieezadeh, with no solver call.

        Args:
            confidence: their level; by default the study's.
            cut: samples with a larger U are left out of the correlated variance. The paper has 2.
            points: the most samples in the pairwise sum of that variance. More are subsampled.
        """
        return self._intervals(-1, confidence, cut, points)

    def interval_history(
        self, *, confidence: float | None = None, cut: float = 6.0, points: int = 1000
    ) -> tuple[Intervals, ...]:
        """Return `intervals` as of each iteration. This sweeps each population again.

        Args:
            confidence, cut, points: as in `intervals`.
        """
        steps = range(len(self._artifacts.history))
        return tuple(self._intervals(index, confidence, cut, points) for index in steps)

    def design_point(self) -> DesignPoint:
        """Return the design point, from the surrogate or from FORM's search."""
        return self._artifacts.design_point()

    def importance(self) -> dict[str, float]:
        """Return each input's importance factor.

        It is the input's squared direction cosine of the gradient of g, averaged over the failure
        domain. The factors sum to 1, and for a linear g are FORM's alpha^2.
        """
        return self._artifacts.importance()

    @cached_property
    def _sensitivities(self) -> dict[str, InputSensitivity]:
        artifacts = self._artifacts
        if not isinstance(artifacts, KrigingArtifacts) or self.failed_region:
            raise ValueError(
                "sensitivities need a surrogate, and no region in which the solver fails"
            )
        return sensitivities(self._best_context, artifacts.surrogate, self.confidence)

    @property
    def _best_context(self) -> SamplingContext:
        """The sampling context of the inputs, given any observations."""
        if self._settings.described:
            raise ValueError(
                "this needs the observations' own code, which a store does not keep. Run the study "
                "again with its store, which takes no calls"
            )
        return self._posterior.context if self._posterior else self._artifacts.context

    @cached_property
    def _posterior(self) -> PosteriorSample | None:
        """The posterior sample; None without observations, or without calls to evaluate them."""
        context = self._artifacts.context
        if self._settings.described or not self.observations:
            return None
        if not context.distribution.observed_outputs:
            return posterior_sample(context, self.converged)
        if isinstance(self._artifacts, KrigingArtifacts) or not self._artifacts.history:
            return None
        return sample_from_calls(context, self.x, self._y)

    @property
    def _y(self) -> np.ndarray:
        return np.array(list(self._outputs.values())).T.reshape(self.calls, len(self._outputs))

    def leave_one_out(self) -> LeaveOneOut:
        """Cross-validate the surrogate by leaving one call out, and warn if it is overconfident."""
        check = self._artifacts.leave_one_out()
        if check.overconfident:
            warnings.warn(check.message, OverconfidenceWarning, stacklevel=2)
        return check

    def samples(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the population behind `pf`, in blocks of ``(n, d)`` points and ``(n,)`` weights.

        With time, the points are ``(n, instants, d)``.
        """
        inputs, blocks = self._artifacts.context.inputs, self._artifacts.blocks()
        shape = (-1, *[inputs.instants] * len(inputs.time_columns), len(inputs.names))
        size = self.history[-1].population
        return (
            (inputs.at(u).x.cpu().numpy().reshape(shape), ratio.cpu().numpy() / size)
            for block in blocks
            for u, ratio in zip(tiles(inputs, block.u), tiles(inputs, block.ratio), strict=True)
        )

    def to_csv(self, path: FilePath) -> None:
        """Write the calls to a file that ``data=`` reads. A crashed call has NaN for g.

        Args:
            path: the CSV file to write. It replaces only a .csv file or an earlier table of calls.
        """
        calls, threshold = self._every_call(), self._settings.threshold
        outputs = dict(zip(self._outputs, calls.y.T, strict=True))
        write_calls(
            path,
            self.names,
            calls.x,
            calls.g,
            system=self.g.ndim == 2,
            threshold=threshold,
            outputs=outputs,
            mode_names=self._mode_names,
            censored=bool(self._artifacts.context.inputs.censoring),
        )

    def _every_call(self) -> Event:
        g = self.g if self.g.ndim == 2 else self.g[:, None]
        calls, gradient = data_event(self.x, g, self._y, self.failed_x), self._calls.gradient
        if gradient is not None:
            gradient = np.pad(
                gradient, ((0, len(self.failed_x)), (0, 0), (0, 0)), constant_values=np.nan
            )
        return replace(calls, modes=self._mode_names, gradient=gradient)

    def _intervals(
        self, index: int, confidence: float | None, cut: float, points: int
    ) -> Intervals:
        level = self.confidence if confidence is None else confidence
        level = checks.fraction("confidence", level, 0.95)
        cut = cut if cut == math.inf else checks.positive("cut", cut)
        return self._artifacts.intervals(index, level, cut, checks.whole("points", points, 16))

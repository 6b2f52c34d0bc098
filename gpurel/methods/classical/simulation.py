"""Simulation on the solver itself: Monte Carlo, importance sampling and subset simulation."""

import itertools
import math
from dataclasses import replace

import numpy as np

from gpurel.estimation.curve import FirstFailures
from gpurel.estimation.step import Interval, Step
from gpurel.methods import run
from gpurel.methods.classical.first_order import locate
from gpurel.methods.classical.run import Log
from gpurel.sampling.mixture import Mixture
from gpurel.sampling.sample_estimate import Tally
from gpurel.sampling.search import Search
from gpurel.sampling.streams import normal
from gpurel.sampling.subset_simulation import subset_levels, unseen_below, weighted_levels

_FIRST_ROUND = 1000
_LARGEST_ROUND = 250_000
_FRUITLESS = 10**6  # calls with no failure, or no weight, after which Monte Carlo gives up
_LEVEL_SIZE = 2000


def monte_carlo(log: Log) -> Search[str]:
    """Plain Monte Carlo, until the coefficient of variation is within the tolerance."""
    return _sample(log, None)


def importance(log: Log) -> Search[str]:
    """FORM, then samples from a unit Gaussian at the design point."""
    found = yield from locate(log)
    if found.converged and found.beta > 0:
        log.warnings.append(
            "The interval holds only if failure is concentrated near the one design point found."
        )
        return (yield from _sample(log, Mixture.around(found.u[None])))
    log.warnings.append("No design point lies beyond a safe median; plain Monte Carlo was used.")
    return (yield from _sample(log, None))


def _sample(log: Log, density: Mixture | None) -> Search[str]:
    source, fixed = log.settings.source, log.settings.population
    updated = source.posterior is not None
    tally = Tally(0, density is None and not updated, self_normalised=updated)
    lost, wanted, divisor = tally, fixed or _FIRST_ROUND, -math.inf
    for index in itertools.count():
        # The budget only cuts a round short, so a study that is given more keeps its points.
        drawn = min(wanted - tally.size, max(_LARGEST_ROUND // source.joint.instants, 1))
        count = min(drawn, log.room)
        if count == 0:
            return run.BUDGET_EXHAUSTED
        generator = source.generator("simulation", block=index)
        if density is None:
            u = normal(generator, drawn, source.joint.dimension)[:count]
            ratio = u.new_ones(count)
        else:
            u = density.draw(generator, drawn)[:count]
            ratio = density.ratio(u)
        failed = (yield u) <= 0
        logs = ratio.log() if source.posterior is None else source.posterior.likelihood(u)
        # Weights are kept over their running divisor: the count, or the sum of the likelihoods.
        before = divisor
        if source.posterior is None:
            divisor = math.log(tally.size + count)
        else:
            divisor = float(np.logaddexp(divisor, float(logs.logsumexp(0).clamp_min(-1e300))))
        share, weight = math.exp(before - divisor), (logs - divisor).exp()
        tally = tally.resized(tally.size + count, share).plus(weight, failed)
        assert log.lost is not None
        lost = lost.resized(tally.size, share).plus(weight, log.lost)
        _note(log, tally, lost, None if source.posterior is None else tally.failures / tally.size)
        if source.joint.time is not None and log.failed_instants is not None:
            curve = log.first_failures or FirstFailures(u.new_zeros(2, source.joint.instants))
            log.first_failures = curve.times(share)
            log.first_failures.add(weight, log.failed_instants)
        if fixed is None:
            excess = tally.cov / log.settings.goal.tolerance
            fruitless = (tally.pf == 0 or tally.collapsed) and log.calls >= _FRUITLESS
            if fruitless or (excess <= 1 and not tally.sparse):
                break
            wanted = math.ceil(tally.size * min(max(excess**2, 1.05), 2))
        elif tally.size == fixed:
            break
    return _verdict(log, tally)


def subset(log: Log) -> Search[str]:
    """Subset simulation, repeated until the coefficient of variation is within the tolerance."""
    source, fixed = log.settings.source, log.settings.population
    size, tally, lost = fixed or _LEVEL_SIZE, Tally(0, True), Tally(0, False)
    for index in itertools.count():
        generator = source.generator("simulation", block=index)
        levels = yield from subset_levels(generator, size, source.joint.dimension)
        _, margin, weight, family = weighted_levels(levels)
        tally = tally.resized(tally.size + size, index / (index + 1)).plus(
            weight / (index + 1), margin <= 0, family
        )
        plain = tally.equal_weights and len(levels) == 1
        tally = replace(tally, unseen=unseen_below(levels), equal_weights=plain)
        lost = lost.resized(tally.size, index / (index + 1))
        lost = lost.plus(weight / (index + 1), margin.isinf(), family)
        _note(log, tally, lost)
        if fixed or tally.failures == 0 or tally.cov <= log.settings.goal.tolerance:
            break
    return _verdict(log, tally)


def _note(log: Log, tally: Tally, lost: Tally, prior_pf: float | None = None) -> None:
    """`lost` counts the samples for which a call failed to run."""
    confidence, pf = log.settings.goal.confidence, tally.pf
    interval = Interval(*tally.interval(confidence))
    if lost.failures and log.settings.on_error != "fail":  # `tally` has taken them to be safe
        interval = Interval(interval.low, min(interval.high + lost.interval(confidence)[1], 1.0))
        pf = min(pf / max(1 - lost.pf, 1e-300), interval.high)
    log.history.append(
        Step(
            calls=log.calls,
            pf=pf,
            failed_region=lost.pf if lost.failures else None,
            interval=interval,
            sampling_cov=tally.cov,
            population=tally.size,
            criterion=tally.cov,
            prior_pf=prior_pf,
            effective_sample_size=tally.effective_size if tally.self_normalised else None,
        )
    )


def _verdict(log: Log, tally: Tally) -> str:
    if tally.collapsed or (tally.sparse and tally.pf > 0):
        log.warnings.append("Too few samples of the prior agree with the observations. Use auto.")
        return run.POPULATION_TOO_SMALL
    if tally.pf == 0:
        return run.NO_FAILURE_FOUND
    tolerance = log.settings.goal.tolerance
    log.warnings += run.sampling_warnings(run.CONVERGED, log.history[-1], tolerance)
    return run.CONVERGED

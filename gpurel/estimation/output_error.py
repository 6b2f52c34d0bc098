"""What the error of the outputs' surrogates does to the posterior Pf, and to the evidence."""

from collections.abc import Mapping

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gpurel.estimation.prediction.sweep import Sweep
from gpurel.estimation.prediction.trajectories import limit_state_of
from gpurel.inputs.points import Points
from gpurel.sampling.context import SamplingContext
from gpurel.sampling.distribution import InputPosterior
from gpurel.surrogates.ensemble import Ensemble
from gpurel.surrogates.outputs import PredictedLikelihood
from gpurel.surrogates.student import student_scales

_DRAWS, _ANCHORS = 200, 200
_SAMPLES = 1200  # of the posterior, and as many of its failures
_LARGEST_LOG = 30.0


def predicted_likelihood(context: SamplingContext) -> PredictedLikelihood | None:
    likelihood = getattr(context.distribution, "likelihood", None)
    return likelihood if isinstance(likelihood, PredictedLikelihood) else None


class OutputError:
    """Draws of the outputs' functions, each of which gives a likelihood and so a posterior.

    Samples of the context's own posterior are weighted anew for each draw.

    Attributes:
        u: samples of that posterior, and then of its failures.
        log_evidence, log_pf: ``(draws,)`` by how much each draw changes those.
    """

    def __init__(
        self, context: SamplingContext, likelihood: PredictedLikelihood, failures: Tensor
    ) -> None:
        posterior, generator = context.distribution, context.generator("outputs")
        assert isinstance(posterior, InputPosterior)
        count = _SAMPLES // context.inputs.parts(2 * _SAMPLES)
        self.likelihood, usual = likelihood, posterior.to_prior(posterior.particles[:count])
        self.u = torch.cat([usual, failures[:count]])
        points, self._ensembles = likelihood.points(self.u), {}
        for name, surrogate in likelihood.surrogates.items():
            read_points = Points.join([points[at] for read, at in likelihood.reads if read == name])
            anchors, scales = (
                read_points[:: -(-len(read_points) // _ANCHORS)],
                student_scales(surrogate, _DRAWS, generator),
            )
            self._ensembles[name] = Ensemble(surrogate.models, anchors, scales, generator)
        tables, own_logs = likelihood.tables(points), likelihood(self.u).cpu().numpy()
        logs = np.array([likelihood.of_outputs(tables, y) for y in self._values(points)]) - own_logs
        whole, failing = (
            _log_mean(part) for part in np.hsplit(np.nan_to_num(logs, nan=-np.inf), [len(usual)])
        )
        self.log_evidence = whole
        self.log_pf = (
            (failing - whole).clip(-_LARGEST_LOG, _LARGEST_LOG) if len(failures) else 0 * whole
        )

    @staticmethod
    def of(sweep: Sweep) -> "OutputError | None":
        """None unless the observations read outputs. It is made once for a context."""
        context, key = sweep.context, ("output error",)
        if (likelihood := predicted_likelihood(context)) is None:
            return None
        if key not in context.cache:
            block = next(sweep.sampler.blocks(min(sweep.sampled.size, context.block_size // 2)))
            weight = block.ratio * (limit_state_of(sweep.surrogate)(block.u) <= 0)
            failures = block.u[:0]
            if weight.sum() > 0:
                generator = context.generator("failures")
                failures = block.u[
                    torch.multinomial(weight, _SAMPLES, replacement=True, generator=generator)
                ]
            context.cache[key] = OutputError(context, likelihood, failures)
        return context.cache[key]

    @property
    def median(self) -> float:
        """The factor on Pf."""
        return float(np.exp(np.median(self.log_pf)))

    def applied_to(self, draws: Tensor, generator: torch.Generator) -> Tensor:
        """Draws of Pf that have only the error of g, with this one's too."""
        order = torch.randperm(len(draws), generator=generator, device=draws.device) % _DRAWS
        return (draws * draws.new_tensor(self.log_pf).exp()[order]).clamp_max(1)

    def half_widths(self, confidence: float) -> np.ndarray:
        """``(2,)`` of the intervals that it alone would give to log Pf and to the log evidence."""
        levels = [(1 - confidence) / 2, (1 + confidence) / 2]
        return np.diff(np.quantile([self.log_pf, self.log_evidence], levels, axis=1), axis=0)[0] / 2

    def errors(self, points: Points) -> Tensor:
        """``(n, outputs, draws)`` each draw less the mean."""
        drawn = torch.stack([each.targets(points)[..., 0] for each in self._ensembles.values()], 1)
        return drawn[..., 1:] - drawn[..., :1]

    def _values(self, points: Mapping[int, Points]) -> np.ndarray:
        """``(draws, n, r)``."""
        columns = [
            self.likelihood.surrogates[name]
            .models[0]
            .to_g(self._ensembles[name].targets(points[at]))
            for name, at in self.likelihood.reads
        ]
        return torch.cat(columns, -1)[:, 1:].transpose(0, 1).cpu().numpy()


def _log_mean(logs: np.ndarray) -> np.ndarray:
    """``(draws,)`` from ``(draws, n)``."""
    if logs.size == 0:
        return np.zeros(len(logs))
    return (special.logsumexp(logs, 1) - np.log(logs.shape[1])).clip(-1e6)

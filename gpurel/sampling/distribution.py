"""The distribution of the inputs that a study samples."""

from dataclasses import dataclass

from torch import Tensor

from gpurel.inputs.likelihood import LogLikelihood
from gpurel.sampling.whitening import WhiteningMap


@dataclass(frozen=True)
class InputPosterior:
    """The posterior, as a tilt of the standard normal distribution in whitened coordinates.

    Attributes:
        particles: ``(n, dimension)`` samples of it, whitened.
        log_evidence: log of the likelihood's mean under the prior.
        evidence_cov: the coefficient of variation of that mean, which every Pf inherits.
        warnings: conflicts between the observations and the prior, in words.
    """

    likelihood: LogLikelihood
    whitening: WhiteningMap
    particles: Tensor
    warnings: tuple[str, ...]
    log_evidence: float = 0.0
    evidence_cov: float = 0.0

    def tilt(self, v: Tensor) -> tuple[Tensor, Tensor]:
        """The samples at ``(n, dimension)`` whitened coordinates, and the log of the tilt there."""
        u = self.whitening.to_prior(v)
        shift = self.whitening.log_volume - self.log_evidence
        return u, self.likelihood(u) + prior_tilt(u, v) + shift


def prior_tilt(u: Tensor, v: Tensor) -> Tensor:
    return 0.5 * (v.square().sum(1) - u.square().sum(1))

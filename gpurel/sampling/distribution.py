"""The distribution of the inputs that a study samples."""

from dataclasses import dataclass

from torch import Tensor

from gpurel.inputs.likelihood import LogLikelihood
from gpurel.sampling.whitening import Frame


@dataclass(frozen=True)
class Updated:
    """The posterior, as a tilt of the standard normal distribution in a frame of its own.

    Attributes:
        particles: ``(n, dimension)`` samples of it, in the frame.
        log_evidence: log of the likelihood's mean under the prior.
        evidence_cov: the coefficient of variation of that mean, which every Pf inherits.
        warnings: conflicts between the observations and the prior, in words.
    """

    likelihood: LogLikelihood
    frame: Frame
    particles: Tensor
    warnings: tuple[str, ...]
    log_evidence: float = 0.0
    evidence_cov: float = 0.0

    def tilt(self, v: Tensor) -> tuple[Tensor, Tensor]:
        """The samples at ``(n, dimension)`` frame coordinates, and the log of the tilt there."""
        u = self.frame.to_prior(v)
        shift = self.frame.log_volume - self.log_evidence
        return u, self.likelihood(u) + prior_tilt(u, v) + shift


def prior_tilt(u: Tensor, v: Tensor) -> Tensor:
    return 0.5 * (v.square().sum(1) - u.square().sum(1))

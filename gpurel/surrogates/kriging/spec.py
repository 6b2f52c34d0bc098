"""The specification of one Kriging model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpytorch.kernels import Kernel

REDUCED = "reduced"
TREND_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True)
class ModelSpec:
    """The specification of one model. `Kriging` has one; `AutoKriging` lets several compete.

    Attributes:
        kernel, trend, space, max_lengthscale, noisy: as in `Kriging`. The trend ``"shrunk"`` has a
            linear and a square term for each input, each group with a prior of learned variance.
            ``"reduced"`` is the model of many inputs.
        warped: the model is of a learned transform of g.
        directions: oblique directions in the kernel's distance.
        calls_needed: calls before this model may compete.
        handicap: its penalty, the log-likelihood by which it must beat a model that has none.
    """

    kernel: str | Kernel
    trend: str
    space: str
    warped: bool = False
    directions: int = 0
    calls_needed: int = 0
    handicap: float = 0.0
    max_lengthscale: float = 1e4
    noisy: bool = False


def fallback_specs(first: ModelSpec) -> list[list[ModelSpec]]:
    """Ever sturdier sets of models, for calls to which a recipe's own cannot be fitted."""
    plain = ModelSpec("matern52", "shrunk", "normal", noisy=first.noisy)
    rough = ModelSpec("matern12", "constant", "normal", warped=True, noisy=True)
    return [[plain, replace(plain, warped=True)], [rough]]


def unwarped(specs: Sequence[ModelSpec]) -> list[ModelSpec]:
    """The same models with no warp, for values whose units must stay comparable."""
    kept = [spec for spec in specs if spec.directions or not spec.warped] or specs
    return [replace(spec, warped=False) for spec in kept]

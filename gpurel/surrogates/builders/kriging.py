"""What kind of Kriging model to fit."""

import copy
import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from gpytorch.kernels import Kernel

from gpurel import checks
from gpurel.inputs.model import InputModel
from gpurel.part import tuned
from gpurel.sampling.context import SamplingContext
from gpurel.surrogates.builders.base import SurrogateBuilder
from gpurel.surrogates.builders.kriging_trainer import KrigingTrainer
from gpurel.surrogates.kernels import KERNEL_NAMES
from gpurel.surrogates.kriging.spec import REDUCED, TREND_DEGREES, ModelSpec


class KrigingBuilder(SurrogateBuilder):
    """Kriging models that gpurel fits itself, with gradients in closed form.

    Attributes:
        piecewise: g may be modelled as several smooth pieces.
    """

    piecewise: ClassVar[bool] = False

    @abstractmethod
    def specs(self, dimension: int, gaussian_inputs: bool) -> list[ModelSpec]:
        """The models that compete. The first must suit any calls."""

    def trainer(self, context: SamplingContext) -> KrigingTrainer:
        specs, fewest = self.specs_for(context.inputs), self.fewest_calls(context.inputs.width)
        return KrigingTrainer(context, fewest, specs, self.piecewise)

    def trial(self, context: SamplingContext) -> None:
        """Its models are gpurel's own."""

    def with_noise(self: Any) -> Any:
        return replace(self, noisy=True)

    def specs_for(self, inputs: InputModel) -> list[ModelSpec]:
        return self.specs(inputs.width, inputs.one_space)


@dataclass(frozen=True, kw_only=True)
class Kriging(KrigingBuilder):
    """A Kriging surrogate of fixed form.

    Args:
        kernel: ``"gaussian"``, ``"matern12"``, ``"matern32"``, ``"matern52"``, or any GPyTorch
            kernel. That is copied and fitted, and sees the random inputs in order, standardised.
        trend: ``"constant"``, ``"linear"``, ``"quadratic"``, or ``"sparse"`` for PC-Kriging.
        space: ``"physical"`` standardises each input linearly; ``"normal"`` maps it to its
            standard normal score.
        max_lengthscale: for a named kernel, in standardised units. A low one keeps a model of few
            calls from trusting its extrapolation.
        noisy: learn a nugget, and model the smooth g behind a solver's mesh noise.

    Example:
        >>> method = gr.get_method("ak-mcs", surrogate=gr.Kriging(trend="linear"))
        >>> method.surrogate.kernel
        'matern52'
    """

    kernel: str | Kernel = "matern52"
    trend: str = "constant"
    space: str = "physical"
    max_lengthscale: float = 1e4
    noisy: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.kernel, Kernel):
            checks.one_of("kernel", self.kernel, KERNEL_NAMES)
        checks.one_of("trend", self.trend, (*TREND_DEGREES, "sparse"))
        checks.one_of("space", self.space, ("physical", "normal"))
        if checks.positive("max_lengthscale", self.max_lengthscale) < 0.1:
            raise ValueError(f"max_lengthscale must be at least 0.1, got {self.max_lengthscale}")

    def specs(self, dimension: int, gaussian_inputs: bool) -> list[ModelSpec]:
        if isinstance(self.kernel, Kernel):
            _check_kernel(self.kernel, dimension)
        spec = ModelSpec(self.kernel, self.trend, self.space, max_lengthscale=self.max_lengthscale)
        return [replace(spec, noisy=self.noisy)]

    def fewest_calls(self, dimension: int) -> int:
        """Calls that fix the trend and leave two degrees of freedom for the variance."""
        return math.comb(dimension + TREND_DEGREES.get(self.trend, 0), dimension) + 2


@dataclass(frozen=True)
class AutoKriging(KrigingBuilder):
    """Kriging that chooses its space, trend, warp, metric and roughness by marginal likelihood,
    and whether g is one smooth function or several pieces. With over 30 inputs, it seeks the few
    that matter instead.

    Args:
        noisy: as in `Kriging`.

    Tuning:
        warp_penalty: the log-likelihood by which a model of a warped g must beat a plain one.
        warp_calls: the calls, beyond two for each input, before a warp may compete.
        directions: how many oblique directions a ridge model has.
        ridge_calls: the calls before a ridge model may compete; at least six for each input.
        rough_penalty: the log-likelihood by which a rough kernel must beat a smooth one.
        rough_calls: the calls before a rough kernel may compete.
        longest_tail: the length of an input's tail from which only normal space is used.
    """

    noisy: bool = False
    warp_penalty: float = tuned(5.0)  # log-likelihood. A warp fits a few calls well by chance
    warp_calls: int = tuned(10)  # beyond the trend's two an input, before a warp may compete
    directions: int = tuned(2)  # oblique ones: enough for a ridge and its height
    ridge_calls: int = tuned(50)  # or six an input, before directions can be told from chance
    rough_penalty: float = tuned(2.0)  # log-likelihood. Most limit states are smooth
    rough_calls: int = tuned(15)  # fewer cannot tell a rough g from a short lengthscale
    longest_tail: float = tuned(1e4)  # see `InputModel.tail_length`. Lognormal inputs stay under it

    piecewise = True

    def specs(self, dimension: int, gaussian_inputs: bool) -> list[ModelSpec]:
        specs = []
        for space in ("physical",) if gaussian_inputs else ("physical", "normal"):
            plain = ModelSpec("matern52", "shrunk", space, noisy=self.noisy)
            needed = 2 * dimension + self.warp_calls
            warped = replace(plain, warped=True, calls_needed=needed, handicap=self.warp_penalty)
            ridge = replace(
                warped,
                directions=self.directions,
                calls_needed=max(self.ridge_calls, 6 * dimension),
                handicap=self.warp_penalty + self.directions * dimension,
            )
            specs += [plain, warped, ridge] if dimension > 1 else [plain, warped]
        # A jump or noise in g: a smooth kernel would answer it with a uselessly short lengthscale.
        rough = replace(
            specs[0], kernel="matern12", calls_needed=self.rough_calls, handicap=self.rough_penalty
        )
        return specs if self.noisy else [*specs, rough]

    def specs_for(self, inputs: InputModel) -> list[ModelSpec]:
        specs = super().specs_for(inputs)
        if inputs.tail_length >= self.longest_tail and not inputs.one_space:
            specs = self._in_normal_space(specs)
        if not inputs.high_dimensional:
            return specs
        smooth = [s for s in specs if s.kernel == specs[0].kernel and not s.directions]
        needed = 2 * self.warp_calls
        return [replace(s, trend=REDUCED, calls_needed=min(s.calls_needed, needed)) for s in smooth]

    def _in_normal_space(self, specs: list[ModelSpec]) -> list[ModelSpec]:
        """A very long tail spans too many orders of magnitude for a model in physical space."""
        plain, warped, *others = (spec for spec in specs if spec.space == "normal")
        warped = replace(warped, calls_needed=0, handicap=0.0)
        rough = [replace(spec, space="normal") for spec in specs if spec.kernel != plain.kernel]
        return [plain, warped, *others, *rough]


def _check_kernel(kernel: Kernel, dimension: int) -> None:
    """Try the user's kernel on two points now, before any call has been paid for."""
    probe = torch.eye(2, dimension, dtype=torch.float64, device="cpu")
    try:
        shape = copy.deepcopy(kernel).to(probe)(probe).to_dense().shape
    except (RuntimeError, IndexError) as error:
        raise ValueError(f"the kernel does not fit {dimension} random input(s): {error}") from error
    if shape != (2, 2):
        raise ValueError("the kernel must have one output and no batch shape")

"""The named methods."""

from dataclasses import replace
from typing import Any

from gpurel import checks
from gpurel.designs.space_filling import LatinDesign, RandomDesign, SobolDesign
from gpurel.designs.sphere import SphereDesign
from gpurel.kriging.recipe import AutoKriging, Kriging
from gpurel.learning.functions import EFF, GELF, U
from gpurel.learning.irec import IREC
from gpurel.learning.pie import PIE
from gpurel.learning.sur import SUR
from gpurel.methods.adaptive.evolution import NO_EVOLUTION
from gpurel.methods.catalogue import SUMMARIES
from gpurel.methods.classical import first_order, simulation
from gpurel.methods.classical.pdem import pdem
from gpurel.methods.classical.run import ClassicalMethod
from gpurel.methods.method import Method
from gpurel.populations.amplified import Amplified
from gpurel.populations.importance import AdaptiveImportance
from gpurel.populations.monte_carlo import MonteCarlo
from gpurel.populations.representative import RepresentativePoints
from gpurel.populations.subset import Subset
from gpurel.stopping.interval_width import IntervalWidth
from gpurel.stopping.published import (
    ESC,
    BetaBound,
    MaximumEFF,
    MaximumPIE,
    MaximumRelativeError,
    MinimumU,
    UncertainShare,
    UpdatingError,
)

_GELF = Method(
    name="gelf",
    design=RandomDesign(),
    surrogate=Kriging(kernel="matern52", max_lengthscale=35.0),
    population=MonteCarlo(latin=True),
    learning=GELF(),
    stopping=ESC(),
)
_REAL = Method(
    name="real",
    design=LatinDesign(size=12),
    surrogate=Kriging(kernel="gaussian"),
    population=MonteCarlo(),
    learning=U(),
    stopping=ESC(),
)
_RUAK = Method(
    name="ruak",
    design=LatinDesign(size=12),
    surrogate=Kriging(kernel="gaussian", max_lengthscale=20.0),
    population=MonteCarlo(latin=True, first_blocks=1),
    learning=U(),
    stopping=UpdatingError(two_phase=False),
    estimator="auxiliary",
)
_AK_PDEM = Method(
    name="ak-pdem",
    design=LatinDesign(per_input=1, extra=1),
    surrogate=Kriging(kernel="matern32"),
    population=RepresentativePoints(),
    learning=PIE(),
    stopping=MaximumPIE(),
)
_NO_SEARCH = ("batch", "system", "observations", "data", "on_error")
_NO_SAMPLING = ("tolerance", "confidence", "population", *_NO_SEARCH)
_ALL: list[Method | ClassicalMethod] = [
    Method(
        name="auto",
        design=SphereDesign(),
        surrogate=AutoKriging(),
        population=AdaptiveImportance(),
        learning=SUR(),
        stopping=IntervalWidth(),
        estimator="median",
    ),
    Method(
        name="ak-mcs",
        design=RandomDesign(size=12),
        surrogate=Kriging(kernel="gaussian"),
        population=MonteCarlo(),
        learning=U(),
        stopping=MinimumU(),
    ),
    Method(
        name="ak-eff",
        design=LatinDesign(per_input=3),
        surrogate=Kriging(kernel="gaussian"),
        population=MonteCarlo(latin=True),
        learning=EFF(),
        stopping=MaximumEFF(),
    ),
    replace(_GELF, name="ak-esc", learning=U()),
    _GELF,
    Method(
        name="pck",
        design=LatinDesign(),
        surrogate=Kriging(kernel="gaussian", trend="sparse"),
        population=Subset(),
        learning=U(),
        stopping=BetaBound(),
    ),
    _REAL,
    replace(_REAL, name="silk", stopping=UncertainShare()),
    Method(
        name="epak",
        design=SobolDesign(),
        surrogate=Kriging(kernel="gaussian"),
        population=Amplified(),
        learning=IREC(),
        stopping=MaximumRelativeError(),
    ),
    _RUAK,
    replace(_RUAK, name="two-phase-ruak", stopping=UpdatingError()),
    ClassicalMethod("pdem", pdem, (*NO_EVOLUTION, "batch", "data")),
    _AK_PDEM,
    replace(_AK_PDEM, name="ak-pdemi", stopping=MaximumPIE(stability=0.005)),
    ClassicalMethod("mcs", simulation.monte_carlo, ("batch", "data")),
    ClassicalMethod("form", first_order.form, _NO_SAMPLING),
    ClassicalMethod("sorm", first_order.sorm, _NO_SAMPLING),
    ClassicalMethod("importance", simulation.importance, _NO_SEARCH),
    ClassicalMethod("subset", simulation.subset, ("batch", "observations", "data")),
]
_NAMED = {method.name: method for method in _ALL}


def resolve(method: str | Method) -> Method | ClassicalMethod:
    """The method that a user means."""
    if isinstance(method, Method):
        return method
    checks.one_of("method", method, SUMMARIES)
    return _NAMED[method]


def get_method(name: str, /, **parts: Any) -> Method:
    """A named Kriging method, with any of its parts replaced.

    Example:
        ``get_method("gelf", surrogate=Kriging(kernel="gaussian", trend="linear"))``
    """
    method = resolve(name)
    if isinstance(method, ClassicalMethod):
        raise ValueError(f"{name} has no surrogate and no parts; pass its name to analyze")
    return replace(method, **{"name": f"{name} (modified)", **parts}) if parts else method

"""The benchmarks by name."""

from collections.abc import Callable
from typing import Any

from gpurel import checks
from gpurel_problems.analytic import (
    four_branch,
    four_branch_rare,
    lognormal_sum,
    nonlinear_20d,
    quartic_2d,
)
from gpurel_problems.benchmark import Benchmark
from gpurel_problems.blade import turbine_blade
from gpurel_problems.bridge import arch_bridge
from gpurel_problems.fields import field_bar, field_plate
from gpurel_problems.frame import shear_frame
from gpurel_problems.members import pratt_truss, tapered_beam
from gpurel_problems.monitored import monitored_bridge, tested_truss, two_storeys
from gpurel_problems.oscillators import oscillator, oscillator_2dof
from gpurel_problems.pipeline import corroded_pipeline
from gpurel_problems.stated_inputs import (
    clayton_copula,
    discrete_load,
    rare_load,
    sea_state,
    student_copula,
)
from gpurel_problems.time_dependent import corroded_beam, time_math
from gpurel_problems.trusses import roof_truss, truss_23
from gpurel_problems.updating import (
    updating_frame,
    updating_linear,
    updating_oscillator,
    updating_truss,
)

_BUILDERS: list[Callable[..., Benchmark]] = [
    four_branch,
    four_branch_rare,
    quartic_2d,
    oscillator,
    lognormal_sum,
    truss_23,
    roof_truss,
    pratt_truss,
    tapered_beam,
    oscillator_2dof,
    nonlinear_20d,
    shear_frame,
    corroded_pipeline,
    discrete_load,
    rare_load,
    sea_state,
    student_copula,
    clayton_copula,
    field_bar,
    field_plate,
    time_math,
    corroded_beam,
    turbine_blade,
    arch_bridge,
    updating_linear,
    updating_frame,
    updating_truss,
    updating_oscillator,
    tested_truss,
    two_storeys,
    monitored_bridge,
]
_NAMED = {builder.__name__.replace("_", "-"): builder for builder in _BUILDERS}


def names() -> list[str]:
    """The name of every problem."""
    return list(_NAMED)


def load(name: str, **parameters: Any) -> Benchmark:
    """The `Benchmark` of this name.

    Args:
        name: one of `names`.
        **parameters: any arguments of its function. That of ``"four-branch"`` is `four_branch`.

    Example:
        >>> import gpurel_problems
        >>> round(gpurel_problems.load("four-branch", a=3.5, b=7.5).reference, 6)
        0.000469
    """
    checks.one_of("problem", name, _NAMED)
    return _NAMED[name](**parameters)

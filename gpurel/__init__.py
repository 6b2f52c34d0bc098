"""Adaptive-Kriging reliability analysis: the probability of failure from few solver calls."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpurel import parts as parts
    from gpurel import plots as plots
    from gpurel.diagnostics.leave_one_out import OverconfidenceWarning as OverconfidenceWarning
    from gpurel.inputs.correlation import nataf as nataf
    from gpurel.inputs.marginals import Gamma as Gamma
    from gpurel.inputs.marginals import Gumbel as Gumbel
    from gpurel.inputs.marginals import Lognormal as Lognormal
    from gpurel.inputs.marginals import Normal as Normal
    from gpurel.inputs.marginals import Uniform as Uniform
    from gpurel.inputs.marginals import Weibull as Weibull
    from gpurel.inputs.observations import Bound as Bound
    from gpurel.inputs.observations import Likelihood as Likelihood
    from gpurel.inputs.observations import Measurement as Measurement
    from gpurel.inputs.process import CoarseTimeStepWarning as CoarseTimeStepWarning
    from gpurel.inputs.process import RandomProcess as RandomProcess
    from gpurel.kriging.recipe import Kriging as Kriging
    from gpurel.methods.method import Method as Method
    from gpurel.methods.recipes import get_method as get_method
    from gpurel.problem import Problem as Problem
    from gpurel.result import Result as Result
    from gpurel.solvers.external.command import Command as Command
    from gpurel.solvers.external.command import CommandError as CommandError
    from gpurel.solvers.function import SolverError as SolverError
    from gpurel.storage.file import StoreError as StoreError
    from gpurel.storage.reading import load as load
    from gpurel.study import Study as Study
    from gpurel.study import analyze as analyze

__version__ = "0.1.0"

# Names load on first use, so that the command line can answer without waiting for torch.
_MODULES = {
    "diagnostics.leave_one_out": ["OverconfidenceWarning"],
    "inputs.correlation": ["nataf"],
    "inputs.marginals": ["Gamma", "Gumbel", "Lognormal", "Normal", "Uniform", "Weibull"],
    "inputs.observations": ["Bound", "Likelihood", "Measurement"],
    "inputs.process": ["CoarseTimeStepWarning", "RandomProcess"],
    "kriging.recipe": ["Kriging"],
    "methods.method": ["Method"],
    "methods.recipes": ["get_method"],
    "problem": ["Problem"],
    "result": ["Result"],
    "solvers.external.command": ["Command", "CommandError"],
    "storage.file": ["StoreError"],
    "storage.reading": ["load"],
    "solvers.function": ["SolverError"],
    "study": ["Study", "analyze"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_PUBLIC_MODULES = ("parts", "plots")
__all__ = sorted([*_HOMES, *_PUBLIC_MODULES])


def __getattr__(name: str) -> Any:
    if name in _PUBLIC_MODULES:
        return import_module(f"gpurel.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpurel' has no attribute {name!r}")
    return getattr(import_module(f"gpurel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

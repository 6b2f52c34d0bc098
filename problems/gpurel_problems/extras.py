"""The optional solvers, imported only when a model is first called."""

from importlib import import_module
from typing import Any


def scikit_fem() -> Any:
    """The ``skfem`` module."""
    return _require("skfem", "scikit-fem")


def opensees() -> Any:
    """The ``openseespy.opensees`` module."""
    return _require(
        "openseespy.opensees", "OpenSeesPy", " On Debian it also needs libblas3 and liblapack3."
    )


def _require(module: str, package: str, advice: str = "") -> Any:
    try:
        return import_module(module)
    except (ImportError, RuntimeError) as error:  # OpenSeesPy's, if its binary does not load
        raise ImportError(
            f"this problem needs {package}, which cannot be imported ({error}). Install it with "
            f'pip install ".[examples]" in the source directory of gpurel.{advice}'
        ) from error

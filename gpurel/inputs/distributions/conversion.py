"""Reading what a user gives as a distribution."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import stats

from gpurel.inputs.distributions.discrete import from_scipy
from gpurel.inputs.distributions.marginals import Marginal


class _RandomVariable:
    """One of SciPy's newer random variables, under the method names of a frozen distribution."""

    def __init__(self, variable: Any) -> None:
        self.ppf, self.isf, self.sf = variable.icdf, variable.iccdf, variable.ccdf
        self.cdf, self.pdf, self.logpdf = variable.cdf, variable.pdf, variable.logpdf
        self.logcdf, self.logsf = variable.logcdf, variable.logccdf
        self.mean, self.std = variable.mean, variable.standard_deviation
        self.support = variable.support


def is_discrete(value: object) -> bool:
    kinds = {kind.__name__ for kind in type(value).__mro__}
    frozen = isinstance(getattr(value, "dist", None), stats.rv_discrete)
    return frozen or bool(kinds & {"DiscreteDistribution", "rv_sample"})


def as_frozen(value: object) -> Any:
    """A SciPy distribution with the methods of a frozen one; None if it is no such thing."""
    family = getattr(value, "dist", None)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return value
    if isinstance(value, stats.rv_histogram):
        return value
    return (
        _RandomVariable(value) if hasattr(value, "iccdf") and not isinstance(value, type) else None
    )


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Let an error say which input is at fault."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"input {name!r}: {error}") from error.__cause__


def as_marginal(name: str, value: object) -> Marginal:
    """The marginal that a user means by `value`, given for the input `name`."""
    if isinstance(value, Marginal) or is_discrete(value):
        with naming(name):
            marginal = value if isinstance(value, Marginal) else from_scipy(value)
            getattr(marginal, "cells", None)  # a table is checked as it is made
        return marginal
    if (frozen := as_frozen(value)) is None:
        if isinstance(value, stats.rv_continuous | stats.rv_discrete):
            raise TypeError(f"input {name!r} needs its parameters, as in scipy.stats.norm(0, 1)")
        raise TypeError(
            f"input {name!r} must be a gpurel distribution, a frozen scipy.stats distribution or "
            f"a number, got {value!r}"
        )
    quartiles = [np.asarray(frozen.ppf(level)) for level in (0.25, 0.75)]
    if quartiles[0].ndim or not quartiles[0] < quartiles[1]:
        raise ValueError(f"input {name!r} must be one distribution with valid parameters")
    return Marginal(frozen)

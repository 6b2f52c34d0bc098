"""How the stores of version 2 and later beside this file were made. They must never be made again.

Its arguments are the format's number, and the names of the studies.
"""

import contextlib
import json
import os
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import gpurel as gr

FOLDER = Path(__file__).parent
STANDARD = gr.Normal(mean=0, std=1)


class Paid:
    """A solver that notes its points, and is interrupted once it has made `limit` calls."""

    def __init__(self, formula, limit=None):
        self.formula, self.points, self.limit = formula, [], [limit]  # a list is no setting

    def __call__(self, a, b, t=0.0):
        os.getpid()  # so that it is not taken for a formula, which a store may call again
        if len(self.points) == self.limit[0]:
            raise KeyboardInterrupt
        self.points.append((a, b, t))
        return self.formula(a, b + 0.3 * t)


def problem(solver, b=STANDARD, **options):
    return gr.Problem({"a": STANDARD, "b": b}, solver, vectorized=False, version=1, **options)


def static(solver, **options):
    """It needs nothing of format 2, so it has format 1."""
    return gr.analyze(problem(solver), **options)


def timed(solver, **options):
    return gr.analyze(problem(solver, time=np.linspace(0, 1, 4), outputs=["sag"]), **options)


def conditional(solver, **options):
    return gr.analyze(problem(solver, b=gr.Conditional(around)), **options)


def monitored(solver, **options):
    seen = gr.Measurement("sag", value=1.0, std=0.5)
    return gr.analyze(problem(solver, outputs=["sag"]), observations=seen, **options)


def from_data(solver, **options):
    x = np.array([[0.0, 0.0], [1.0, -1.0], [2.0, 1.5]])
    return monitored(solver, data=(x, with_sag(*x.T)), **options)


def system(solver, **options):
    sets = gr.CutSets([("left", "right"), ("deck",)])
    return gr.analyze(problem(solver, system=sets, outputs=["sag"]), **options)


def fragility(solver, **options):
    return gr.fragility(problem(solver, b=gr.Parameter(low=0, high=2)), floor=1e-2, **options)


def dependent(solver, **options):
    """The copula makes it a store of format 2."""
    return gr.analyze(problem(solver, copula=gr.Copula("frank", ["a", "b"], tau=0.05)), **options)


def audited(solver, **options):
    return dependent(solver, audit=4, **options)


def in_pieces(solver, **options):
    """With a looser tolerance, it would end while its surrogate was still smooth."""
    return dependent(solver, **options | {"tolerance": 0.03})


def around(a):
    return stats.norm(0.2 * a, 1)


def curved(a, b):
    return 2.5 - a - 0.5 * b + 0.1 * a * b


def with_sag(a, b):
    return {"g": 3 - a - 0.5 * b, "sag": a + 0.2 * b}


def three_modes(a, b):
    return {"left": 1 - a, "right": 1.5 - b, "deck": 3 + a, "sag": a + b}


def kinked(a, b):
    return min(3 - a, 3 + 0.8 * a - 0.9 * b, 3.2 + b)


# The analysis, its limit state, and the calls after which it was interrupted.
STUDIES = {
    "static": (static, curved, None),
    "timed": (timed, with_sag, 13),
    "conditional": (conditional, curved, 11),
    "monitored": (monitored, with_sag, None),
    "from_data": (from_data, with_sag, 4),
    "system": (system, three_modes, None),
    "system_unfinished": (system, three_modes, 11),
    "fragility": (fragility, lambda a, b: 2 + a - b, 11),
    "pieces": (in_pieces, kinked, None),
    "mid_audit": (audited, curved, "in the audit"),
}
OPTIONS = {"seed": 0, "tolerance": 0.1, "progress": False}


def calls_into_the_audit(analysis, formula):
    """Those up to the audit's first call, which is then the only one that it has made."""
    whole = analysis(Paid(formula), **OPTIONS)
    return whole.x.tolist().index(whole.audit.x[0].tolist()) + 1


def make(version, names):
    expected = {}
    for name in names:
        analysis, formula, limit = STUDIES[name]
        path = FOLDER / f"version_{version}_{name}.db"
        stop = calls_into_the_audit(analysis, formula) if isinstance(limit, str) else limit
        with contextlib.suppress(KeyboardInterrupt):
            analysis(Paid(formula, stop), store=path, **OPTIONS)
        expected[name] = gr.load(path).to_dict()
    (FOLDER / f"version_{version}.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    make(int(sys.argv[1]), sys.argv[2:] or STUDIES)

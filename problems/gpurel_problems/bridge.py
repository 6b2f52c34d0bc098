"""A through arch bridge with corroding suspenders, as a frame on OpenSeesPy. Units are SI."""

import threading
from collections.abc import Iterator
from functools import partial
from itertools import count, pairwise
from typing import Any

import numpy as np
from numpy import ndarray

from gpurel import checks
from gpurel.inputs.distributions.marginals import Gumbel, Lognormal, Normal
from gpurel.inputs.process import RandomProcess
from gpurel_problems.benchmark import EPAK_PAPER, Benchmark
from gpurel_problems.extras import opensees

SPAN, RISE, LIMIT, CORROSION = 150.0, 30.0, 0.1, 0.007
GIRDER_MODULUS, RIB_GYRATION = 2.1e11, 1.0
DECK_SHARE = 1 / 3  # of F1. The rest is about what steel ribs of the mean area weigh.
_GIRDER_AREA = 1.0
_STATIONS = np.r_[0, SPAN / 2 + 6.8 * np.arange(-8, 9), SPAN]  # the supports and the suspenders
_LONGEST_ELEMENT = 3.5

# OpenSees holds one model for the whole process.
_LOCK = threading.Lock()


def arch_bridge(refinement: int = 1) -> Benchmark:
    """A bridge that fails when its deck sags 10 cm, under a load at midspan that grows with time.

    The variables, the limit state, the span, the rise and the suspenders are the paper's. The rest
    of the structure is ours, so Pf is not the paper's. A call wipes any other OpenSees model in the
    process.

    Args:
        refinement: cuts each beam element of the default mesh into this many.
    """
    refinement = checks.whole("refinement", refinement)
    inputs = {
        "A1": Lognormal(mean=3e-3, std=3e-4),
        "E1": Normal(mean=2e11, std=2e10),
        "A2": Lognormal(mean=2.8, std=0.28),
        "E2": Normal(mean=2.1e11, std=2.1e10),
        "inertia": Lognormal(mean=5.6e-2, std=8.4e-3),
        "F1": Gumbel(mean=5.5e7, std=1.1e7),
        "F": RandomProcess(
            mean=partial(_grown, 180e3),
            std=partial(_grown, 18e3),
            autocorrelation=_correlation,
            terms=16,
        ),
    }
    return Benchmark(
        inputs,
        response=partial(_greatest_sag, refinement=refinement),
        threshold=LIMIT,
        time=np.linspace(0, 50, 501),
        vectorized=False,
        reference=1.265e-3 if refinement == 1 else None,
        source=EPAK_PAPER,
    )


def deck_sag(
    A1: float,
    E1: float,
    A2: float,
    E2: float,
    inertia: float,
    F1: float,
    F: float,
    t: float,
    *,
    refinement: int = 1,
) -> ndarray:
    """How far each node of the girder sinks, from one end to the other.

    The loads are symmetric about the bridge's axis, so its two planes act as one frame. `A1` is the
    first area of one suspender, `A2` that of both ribs, and `inertia` that of the whole girder.
    """
    pair = 2 * A1 * (1 - CORROSION * t)
    if not all(size > 0 for size in (pair, E1, A2, E2, inertia)):
        raise ValueError("every area, modulus and moment of inertia must be positive")
    panels = [
        np.linspace(a, b, refinement * int(np.ceil((b - a) / _LONGEST_ELEMENT)), endpoint=False)
        for a, b in pairwise(_STATIONS)
    ]
    x = np.concatenate([*panels, [SPAN]])
    hung = np.cumsum([len(panel) for panel in panels[:-1]]).tolist()
    girder, rib = range(len(x)), range(len(x), 2 * len(x))

    ops = opensees()
    with _LOCK:
        ops.wipe()
        ops.model("basic", "-ndm", 2, "-ndf", 3)
        ops.geomTransf("Linear", 1)
        ops.timeSeries("Constant", 1)
        ops.pattern("Plain", 1, 1)
        tags = count()

        deck = np.column_stack([x, np.zeros_like(x)])
        section = (_GIRDER_AREA, GIRDER_MODULUS, inertia)
        _add_beam(ops, tags, girder, deck, section, DECK_SHARE * F1 / SPAN)
        ops.fix(girder[0], 1, 1, 0)
        ops.fix(girder[-1], 0, 1, 0)
        ops.load(girder[len(x) // 2], 0.0, -float(F), 0.0)

        arch = np.column_stack([x, 4 * RISE * x * (SPAN - x) / SPAN**2])
        section = (A2, E2, A2 * RIB_GYRATION**2)
        _add_beam(ops, tags, rib, arch, section, (1 - DECK_SHARE) * F1 / SPAN)
        ops.fix(rib[0], 1, 1, 0)
        ops.fix(rib[-1], 1, 1, 0)

        ops.uniaxialMaterial("Elastic", 1, float(E1))
        for i in hung:
            ops.element("Truss", next(tags), girder[i], rib[i], float(pair), 1)

        _analyze(ops)
        return -np.array([ops.nodeDisp(node, 2) for node in girder])


def _greatest_sag(*, refinement: int, **inputs: float) -> float:
    return float(deck_sag(**inputs, refinement=refinement).max())


def _add_beam(
    ops: Any,
    tags: Iterator[int],
    nodes: range,
    points: ndarray,
    section: tuple[float, float, float],
    weight: float,
) -> None:
    """A chain of elements of this area, modulus and inertia, under a `weight` per metre of span."""
    for node, point in zip(nodes, points.tolist(), strict=True):
        ops.node(node, *point)
    for ends, chord in zip(pairwise(nodes), np.diff(points, axis=0), strict=True):
        tag, (cosine, sine) = next(tags), chord / np.hypot(*chord)
        ops.element("elasticBeamColumn", tag, *ends, *map(float, section), 1)
        across, along = -weight * cosine**2, -weight * cosine * sine
        ops.eleLoad("-ele", tag, "-type", "-beamUniform", across, along)


def _analyze(ops: Any) -> None:
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("ProfileSPD")
    ops.algorithm("Linear")
    ops.integrator("LoadControl", 1.0)
    ops.analysis("Static")
    if ops.analyze(1):
        raise RuntimeError("OpenSees could not solve the frame")


def _grown(initial: float, t: ndarray) -> ndarray:
    return initial * (1 + np.log1p(t / 20))


def _correlation(a: ndarray, b: ndarray) -> ndarray:
    return np.exp(-((a - b) ** 2) / 16)

"""The reference Pf of each finite-element problem, with none of gpurel's sampling or Kriging.

The models are linear. Loads are superposed exactly, and what is left, two or three stiffnesses or
sizes, is interpolated. Importance sampling on that gives Pf.
"""

from collections.abc import Callable, Iterator
from itertools import product
from time import process_time

import numpy as np
from numpy import ndarray
from numpy.polynomial import chebyshev
from scipy import special, stats

import gpurel as gr
from gpurel_problems import Benchmark, blade, bridge, pipeline

BLOCK, PILOT_BLOCKS, BLOCKS = 250, 160, 1200
CHECKED, REFINED = 30, 3

# From ``(n, 1)`` variables and ``(n, instants)`` processes by name, to ``(n, instants)`` responses.
Response = Callable[..., ndarray]


class Surface:
    """Chebyshev interpolation of an array-valued function, in the logarithms of its arguments."""

    def __init__(self, function: Callable[..., ndarray], ranges: list[ndarray], order: int) -> None:
        self.ranges, self.order = np.log(ranges), order
        nodes = chebyshev.chebpts1(order)
        axes = [np.exp(np.interp(nodes, [-1, 1], ends)) for ends in self.ranges]
        values = np.array([function(*point) for point in product(*axes)])
        table = values.reshape((order,) * len(axes) + values.shape[1:])
        inverse = np.linalg.inv(chebyshev.chebvander(nodes, order - 1))
        for axis in range(len(axes)):
            table = np.moveaxis(np.tensordot(inverse, table, (1, axis)), 0, axis)
        self.coefficients = table

    def polynomials(self, axis: int, x: ndarray) -> ndarray:
        low, high = self.ranges[axis]
        return chebyshev.chebvander((2 * np.log(x) - low - high) / (high - low), self.order - 1)

    def __call__(self, first: ndarray, second: ndarray) -> ndarray:
        """At ``(n, 1)`` values of two arguments. A third is left as an axis of coefficients."""
        weights = self.polynomials(0, first).swapaxes(1, 2) * self.polynomials(1, second)
        return np.tensordot(weights, self.coefficients, 2)


def reach(problem: Benchmark, name: str) -> ndarray:
    """The values of a variable six standard normal deviates either side of its median."""
    return problem.inputs[name].distribution.ppf(special.ndtr([-6, 6]))


def pipeline_response(problem: Benchmark) -> Response:
    """The stress is proportional to the pressure, and does not depend on the modulus."""
    force = Surface(
        lambda thickness, depth: (
            (thickness - depth) * np.array([pipeline.ligament_stress(1, thickness, 2e5, depth)])
        ),
        [reach(problem, "thickness"), reach(problem, "depth")],
        order=9,
    )
    return lambda pressure, thickness, modulus, depth: (
        pressure * force(thickness, depth) / (thickness - depth)
    )


def blade_response(problem: Benchmark) -> Response:
    """The stresses are linear in the two pressures, and in E alpha times each temperature."""
    # The norm of this matrix times a stress is the von Mises stress.
    deviator = np.diag(np.sqrt([1.5] * 3 + [3] * 3))
    deviator[:3, :3] -= np.sqrt(1.5) / 3

    def unit_stresses(poisson: float, conductivity: float) -> ndarray:
        loads = [
            (1, 0, 0, 0, 0),
            (1, 1, 0, 0, 0),
            (1, 0, 1, 0, 0),
            (0, 0, 0, 1, 0),
            (0, 0, 0, 0, 1),
        ]
        states = [blade.solve_blade(1, a, poisson, conductivity, *rest) for a, *rest in loads]
        stresses = np.array([state.stresses for state in states]) @ deviator
        stresses[1:3] -= stresses[0]
        return stresses

    surface = Surface(
        unit_stresses, [reach(problem, "poisson"), reach(problem, "conductivity")], order=5
    )

    def response(poisson: ndarray, conductivity: ndarray, **x: ndarray) -> ndarray:
        unit = surface(poisson, conductivity)
        heat = x["E"] * x["alpha"] * np.hstack([np.ones_like(x["T1"]), x["T1"], x["T2"]])
        unit[:, 2] = np.einsum("na,nacs->ncs", heat, unit[:, :3])
        # The square of the stress is a quadratic form in the loads, which is cheap at each instant.
        form = np.einsum("nacs,nbcs->nabc", unit[:, 2:], unit[:, 2:]).reshape(len(unit), 9, -1)
        loads = [np.ones_like(x["F1"]), x["F1"], x["F2"]]
        pairs = np.stack([a * b for a, b in product(loads, loads)], axis=-1)
        return np.sqrt((pairs @ form).max(-1))

    return response


def bridge_response(problem: Benchmark) -> Response:
    """The sag is linear in the loads, and depends on three rigidities."""

    def unit_sags(rib: float, inertia: float, suspender: float) -> ndarray:
        frame = (1, suspender, 1, rib, inertia)
        return np.array([bridge.deck_sag(*frame, *loads, t=0) for loads in np.eye(2)])

    left = 1 - bridge.CORROSION * problem.time
    ranges = [
        reach(problem, "E2") * reach(problem, "A2"),
        reach(problem, "inertia"),
        reach(problem, "E1") * reach(problem, "A1") * left[[-1, 0]],
    ]
    surface = Surface(unit_sags, ranges, order=9)

    def response(F1: ndarray, F: ndarray, **x: ndarray) -> ndarray:
        unit = surface(x["E2"] * x["A2"], x["inertia"])
        terms = surface.polynomials(2, x["E1"] * x["A1"] * left)
        weights = np.concatenate([F1[..., None] * terms, F[..., None] * terms], axis=-1)
        return (weights @ np.concatenate([unit[:, :, 0], unit[:, :, 1]], axis=1)).max(-1)

    return response


def transform(problem: Benchmark) -> Callable[[ndarray], dict[str, ndarray]]:
    """From standard normal samples to the inputs by name, by SciPy and by eigenvectors."""
    t, modes = problem.time, {}
    for name, given in problem.inputs.items():
        if isinstance(given, gr.RandomProcess):
            spectrum, vectors = np.linalg.eigh(given.autocorrelation(t[:, None], t))
            modes[name] = (vectors * np.sqrt(spectrum.clip(0)))[:, -given.terms :].T

    def inputs(u: ndarray) -> dict[str, ndarray]:
        values, parts = {}, np.hsplit(u, np.cumsum(widths(problem))[:-1])
        for (name, given), part in zip(problem.inputs.items(), parts, strict=True):
            if name in modes:
                mean, std = (f(t) if callable(f) else f for f in (given.mean, given.std))
                values[name] = mean + std * (part @ modes[name])
            else:
                values[name] = given.distribution.isf(special.ndtr(-part))
        return values

    return inputs


def widths(problem: Benchmark) -> list[int]:
    return [getattr(given, "terms", 1) for given in problem.inputs.values()]


def report(build: Callable[..., Benchmark], fit: Callable[[Benchmark], Response]) -> None:
    """Print a row: Pf, and how far the surface and a finer mesh are from the model at failure."""
    problem, generator = build(), np.random.default_rng(0)
    response, inputs = fit(problem), transform(problem)
    time = np.zeros(1) if problem.time is None else problem.time
    capacity = (problem.threshold or blade.allowable_stress(time)) * np.ones_like(time)

    def sample(centre: ndarray, blocks: int) -> tuple[ndarray, ndarray]:
        """Normal samples, and for each the greatest share of the capacity that it uses."""
        u = centre + generator.standard_normal((blocks, BLOCK, len(centre)))
        usage = [(response(**inputs(block)) / capacity).max(1) for block in u]
        return np.concatenate(u), np.concatenate(usage)

    def errors(model: Benchmark, u: ndarray) -> Iterator[float]:
        """The model's response over the surface's, less one, at each sample's worst instant."""
        for row in u:
            x = inputs(row[None])
            predicted = response(**x)[0]
            worst = (predicted / capacity).argmax()
            point = [np.broadcast_to(value[0], time.shape)[worst] for value in x.values()]
            point += [] if problem.time is None else [time[worst]]
            yield (capacity[worst] - model.evaluate(point)[0]) / predicted[worst] - 1

    u, usage = sample(np.zeros(sum(widths(problem))), PILOT_BLOCKS)
    centre = u[usage >= 1].mean(0)
    u, usage = sample(centre, BLOCKS)
    weights = np.exp(centre @ centre / 2 - u @ centre)
    terms = weights * (usage >= 1)
    pf, raised = terms.mean(), (weights * (1.01 * usage >= 1)).mean()

    nearest = u[np.argsort(abs(usage - 1))]
    start = process_time()
    surface_error = max(map(abs, errors(problem, nearest[:CHECKED])))
    seconds = (process_time() - start) / CHECKED
    mesh_change = max(errors(build(refinement=2), nearest[:REFINED]), key=abs)
    print(
        f"| {build.__name__} | {pf:.3e} | {stats.sem(terms) / pf:.2%} | {surface_error:.1e} "
        f"| {mesh_change:+.2%} | {raised / pf - 1:+.0%} | {seconds:.2g} |",
        flush=True,
    )


if __name__ == "__main__":
    print(
        "| problem | Pf | cov | worst error of the surface | worst change at refinement 2 "
        "| Pf, if the response were 1% higher | CPU seconds a call |"
    )
    print("| --- " * 7 + "|")
    report(pipeline.corroded_pipeline, pipeline_response)
    report(blade.turbine_blade, blade_response)
    report(bridge.arch_bridge, bridge_response)

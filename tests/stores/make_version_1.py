"""How the version 1 stores beside this file were made. They must never be made again."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

import gpurel as gr

FOLDER = Path(__file__).parent


def static_problem():
    inputs = {"r": gr.Lognormal(mean=200, std=20), "s": stats.gamma(30, scale=4), "k": 1.0}
    return gr.Problem(inputs, lambda r, s, k: r - k * s, correlation={("r", "s"): 0.2})


def timed_problem():
    load = gr.RandomProcess(mean=0, std=1, autocorrelation=lambda a, b: np.exp(-((a - b) ** 2)))
    inputs = {"r": gr.Uniform(low=2, high=3), "load": load}
    return gr.Problem(inputs, lambda r, load, t: r - load, time=np.linspace(0, 1, 6))


def response_problem():
    return gr.Problem({"x": gr.Gumbel(mean=1, std=0.3)}, response=lambda x: x**2, threshold=3)


STUDIES = {
    "updated": (static_problem, {"observations": gr.Measurement("r", value=190, std=10)}),
    "timed": (timed_problem, {"method": "epak"}),
    "evolved": (response_problem, {"method": "ak-pdem", "population": 100}),
    "form": (static_problem, {"method": "form"}),
}

if __name__ == "__main__":
    expected = {}
    for name, (problem, options) in STUDIES.items():
        result = gr.analyze(problem(), store=FOLDER / f"version_1_{name}.db", seed=0, **options)
        expected[name] = result.to_dict()
        if result.surrogate is not None:
            expected[name]["between"] = result.surrogate.predict(result.x.mean(0))[0].tolist()
    (FOLDER / "version_1.json").write_text(json.dumps(expected))

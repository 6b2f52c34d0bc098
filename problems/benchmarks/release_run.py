"""Time the analyses that `release.py` sends, with names that every release has."""

import json
import resource
import sys
import time
from pathlib import Path

import gpurel as gr
import gpurel_problems


def problem_named(name: str) -> gpurel_problems.Benchmark:
    if name != "plane":
        return gpurel_problems.load(name)
    inputs = {f"u{i}": gr.Normal(mean=0, std=1) for i in range(100)}
    return gpurel_problems.Benchmark(
        inputs, lambda **u: 3.5 - sum(u.values()) / 10, reference=2.3263e-4, source="closed form"
    )


if __name__ == "__main__":
    assert Path(gr.__file__).parents[1].samefile(sys.argv[1]), "another gpurel was imported"
    gr.analyze(problem_named("oscillator"), max_calls=11, seed=0, progress=False)  # loads the code
    runs = json.load(sys.stdin)
    for run in runs:
        problem, options = problem_named(run["problem"]), run.get("options", {})
        options = options | {"observations": problem.observations, "seed": run["seed"]}
        start = time.perf_counter()
        result = gr.analyze(problem, run.get("method", "auto"), progress=False, **options)
        run["seconds"], run["calls"] = time.perf_counter() - start, result.calls
        run["held"] = bool(result.interval.low <= problem.reference <= result.interval.high)
        run["memory"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(json.dumps(runs))

"""`auto` on a resistance less a load, with the load from each continuous SciPy family in turn."""

import numpy as np
from harness import case, main, run_all, table

from gpurel_problems.loads import load_families, resistance_less_load


def families(seeds: range) -> None:
    """A crash in any run ends the benchmark."""
    cases = [case(name, resistance_less_load, "auto", {"family": name}) for name in load_families()]
    runs = [run for group in run_all(cases, seeds).values() for run in group]
    worst = max(runs, key=lambda run: abs(run.error))
    row = {
        "families": len(cases),
        "runs": len(runs),
        "converged": sum(run.converged for run in runs),
        "interval held": sum(run.held for run in runs),
        "warned": sum(run.warned for run in runs),
        "mean calls": f"{np.mean([run.calls for run in runs]):.1f}",
        "most calls": max(run.calls for run in runs),
        "worst error": f"{worst.error:+.1%} ({worst.label})",
    }
    table(list(row), [list(map(str, row.values()))])


if __name__ == "__main__":
    main({"families": (1, families)}, __doc__)

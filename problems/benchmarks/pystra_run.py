"""One run of Pystra's ActiveLearning, in Pystra's own environment. It prints a line of JSON."""

import json
import sys
import time
import warnings

import numpy as np
import pystra


def four_branch(x1, x2):
    along, across = (x1 + x2) / np.sqrt(2), x1 - x2
    return np.minimum(3 + 0.1 * across**2 - abs(along), 6 / np.sqrt(2) - abs(across))


def main() -> None:
    case = json.loads(sys.argv[1])
    model = pystra.StochasticModel()
    for name, (kind, mean, std) in case["inputs"].items():
        model.add_variable(getattr(pystra, kind)(name, mean, std))

    def truss(A1, A2, E1, E2, P1, P2, P3, P4, P5, P6):
        chords, diagonals = np.tensordot(case["flexibilities"], [P1, P2, P3, P4, P5, P6], 1)
        return 0.14 - abs(chords / (E1 * A1) + diagonals / (E2 * A2))

    limit_state = pystra.LimitState(four_branch if case["name"] == "four-branch" else truss)
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    result = pystra.ActiveLearning(
        model, limit_state, n_initial=12, n_candidates=case["population"], rng=case["seed"]
    ).run()
    seconds = time.perf_counter() - start
    found = {"calls": result.n_limit_state_evaluations, "pf": result.failure_probability}
    print(json.dumps(found | {"seconds": seconds}))


if __name__ == "__main__":
    main()

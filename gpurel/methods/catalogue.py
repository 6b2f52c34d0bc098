"""The names of the methods and what each is. Light to import, for the command line."""

SUMMARIES = {
    "auto": "the fewest calls with an interval that holds, down to rare events",
    "ak-mcs": "Kriging with the U function, until every sample has U >= 2",
    "ak-eff": "Kriging with the expected feasibility function",
    "ak-esc": "Kriging with the U function and the error-based stopping criterion",
    "gelf": "Kriging with the global error-based learning function",
    "pck": "PC-Kriging with subset simulation, until the bounds on beta close",
    "silk": "single-loop Kriging over time, until few trajectories are uncertain",
    "real": "single-loop Kriging over time, with the error-based stopping criterion",
    "epak": "error-informed parallel Kriging over time, with amplified importance sampling",
    "ruak": "updating by measurements, until the error of the prior Pf is small",
    "two-phase-ruak": "updating by measurements, until the error of the posterior Pf is small",
    "pdem": "probability density evolution on the solver; no error bound",
    "ak-pdem": "probability density evolution on a Kriging model; no error bound",
    "ak-pdemi": "the same, with points added near failure until Pf settles; no error bound",
    "mcs": "plain Monte Carlo on the solver",
    "form": "the first-order reliability method; no error bound",
    "sorm": "the second-order reliability method; no error bound",
    "importance": "importance sampling on the solver, at FORM's design point",
    "subset": "subset simulation on the solver",
}

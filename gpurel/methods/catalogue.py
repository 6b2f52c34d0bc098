"""The names of the methods and what each is. Light to import, for the command line."""

SUMMARIES = {
    "auto": "the fewest calls with an interval that holds, down to rare events",
    "ak-mcs": "Kriging with the U function, until every sample has U >= 2",
    "ak-eff": "Kriging with the expected feasibility function",
    "ak-esc": "Kriging with the U function and the error-based stopping criterion",
    "gelf": "Kriging with the global error-based learning function",
    "pck": "PC-Kriging with subset simulation, until the bounds on beta close",
    "mcs": "plain Monte Carlo on the solver",
    "form": "the first-order reliability method; no error bound",
    "sorm": "the second-order reliability method; no error bound",
    "importance": "importance sampling on the solver, at FORM's design point",
    "subset": "subset simulation on the solver",
}

"""The solver, the log of its calls, and the events that change that log."""

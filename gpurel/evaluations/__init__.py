"""The log of solver calls, and the events that change it."""

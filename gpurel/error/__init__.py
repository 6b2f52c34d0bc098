"""Intervals, error measures and stopping rules."""

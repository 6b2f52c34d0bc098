"""Correlations and copulas, as maps from independent standard normal variables."""

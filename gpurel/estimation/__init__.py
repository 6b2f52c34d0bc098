"""Pf and its intervals."""

"""Calling the user's limit state: here, on an executor, or as a program."""

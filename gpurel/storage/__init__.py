"""One SQLite file that holds every call of a study, and its result."""

"""What a finished surrogate can tell with no more solver calls."""

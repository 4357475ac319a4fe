"""One module per study. Each has `study`, which the command calls."""

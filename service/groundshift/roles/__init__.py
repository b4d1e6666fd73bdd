"""The running service: the supervisor, workers, the analyst and archiving."""

"""Redis and the disk archive: the only place that knows keys and stored formats."""

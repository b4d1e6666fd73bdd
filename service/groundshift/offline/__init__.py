"""Work on files: `process`, `assess`, and the readers of `quake`."""

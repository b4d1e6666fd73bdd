"""One station's files, through the same engine as the live service."""

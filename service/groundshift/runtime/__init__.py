"""Configuration, the ingest worker, the analyst and station ownership."""

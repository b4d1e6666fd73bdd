"""The ingest worker: sockets in, the pipeline, Redis out."""

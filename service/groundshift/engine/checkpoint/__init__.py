"""A station's state as bytes that another engine, or a later release, goes on from."""

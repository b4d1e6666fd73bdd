"""Each target has `seeds()`, and `run(data, scratch_path)`, which raises on a fault."""

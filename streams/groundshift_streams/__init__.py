"""Bytes to records and back. Internal: the public surface is what `groundshift` exports."""

"""Bytes or files to solutions, for the live service and file processing alike."""

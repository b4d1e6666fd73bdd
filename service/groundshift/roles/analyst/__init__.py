"""The analyst as a role of the live service."""

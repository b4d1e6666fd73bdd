"""NTRIP client, caster and source table."""

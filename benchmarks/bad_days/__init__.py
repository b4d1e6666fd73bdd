"""Recorded earthquakes under seeded faults, and made-up origins on recorded noise."""

"""Stage 6: a trace of recent epochs, and the series that are solved from it afterwards."""

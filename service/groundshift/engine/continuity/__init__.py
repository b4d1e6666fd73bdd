"""Stage 3: residuals are screened and joined into arcs that are free of steps."""

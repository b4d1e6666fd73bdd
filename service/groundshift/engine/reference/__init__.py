"""Stage 5: what a series is measured from and returns to: the background PPP, holds and rest."""

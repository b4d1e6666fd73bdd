"""Stage 4: TPP, the variometric sum and PPP turn the arcs into displacements."""

"""Stage 7: still stations measure what the products get wrong, and correct their neighbours."""

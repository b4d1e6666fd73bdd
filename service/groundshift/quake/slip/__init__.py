"""From static offsets to slip on a fault (Li et al. 2014, section 4.2)."""

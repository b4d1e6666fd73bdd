"""An earthquake over time: what belongs to it, its updates and its inversions."""

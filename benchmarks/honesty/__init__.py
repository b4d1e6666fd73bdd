"""Whether samples are as good as they say, on still ground and with motion and faults added."""

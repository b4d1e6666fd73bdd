"""From screened samples to triggers, their association and an epicentre."""

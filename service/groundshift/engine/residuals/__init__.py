"""Stage 2: signals are chosen and modelled, which leaves observed minus computed."""

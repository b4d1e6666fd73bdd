"""Events and slip models in the formats that seismologists exchange, as text or bytes."""

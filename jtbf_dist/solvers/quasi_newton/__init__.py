"""Limited-memory BFGS on the beams, for large networks and for the exact outage."""

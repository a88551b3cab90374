"""Searches for locally optimal beams by limited-memory BFGS. `batch.py` states the problem."""

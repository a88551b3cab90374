"""The optimisation methods, in one folder per family."""

"""Computes the summary tables and their 95% intervals, from a run's stored rows alone."""

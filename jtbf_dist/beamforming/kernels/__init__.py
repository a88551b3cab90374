"""Compiled code. It works on plain arrays, one realization at a time."""

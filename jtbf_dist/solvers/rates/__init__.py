"""Solvers that maximise rates within each BS's power. See docs/internals/rate-solvers.md."""

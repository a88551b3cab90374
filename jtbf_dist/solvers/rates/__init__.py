"""Solvers for the schemes that maximise rates within each BS's power. See docs/rates.md."""

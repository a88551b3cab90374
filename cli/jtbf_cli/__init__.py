"""The `jtbf` command: one file per command, and no maths.

Slow packages are imported inside functions, at the last moment, so that `jtbf --help` and the
refusal of bad input come at once.
"""

"""The `jtbf` command: one file per command, and no maths."""

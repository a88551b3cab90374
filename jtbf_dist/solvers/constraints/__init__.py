"""The kinds of robust constraint, one file each. `constraint.py` says what a kind must provide."""

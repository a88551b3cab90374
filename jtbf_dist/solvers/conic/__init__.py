"""Solves a robust design's semidefinite relaxation as a cone program with Hermitian blocks.

`batch.py` is the way in. `cone_program.py` writes the program, and `interior_point.py` solves it.
"""

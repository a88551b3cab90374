"""Solves R-JTBF's semidefinite relaxation as a cone program with complex Hermitian blocks.

`batch.py` is the way in. `cone_program.py` writes the program, and `interior_point.py` solves it.
"""

"""Finds R-JTBF's beams by Newton's method on the beams themselves, with a dual certificate.

The beams' matrices w w^H have rank one, unlike those of the relaxation in `conic/`. `batch.py` is
the way in, and docs/internals/solvers.md derives the method.
"""

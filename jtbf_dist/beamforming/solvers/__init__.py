"""Solvers for the convex relaxations."""

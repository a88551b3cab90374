"""Reads the positions of real BS sites and of UEs from tables. Start at positions.py."""

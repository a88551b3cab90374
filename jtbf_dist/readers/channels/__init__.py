"""Reads users' own channels from .npy, .npz, .mat, HDF5 and CSV files.

contents.py opens the files and lists their variables. reading.py then picks one and names its axes.
"""

"""Reads users' own channels from .npy, .npz, .mat, HDF5, Octave and CSV files, and workbooks.

contents.py opens the files and lists their variables. reading.py then picks one and names its axes.
"""

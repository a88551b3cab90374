"""Reads and writes a run: the folder in which a sweep keeps its results.

A run holds run.json, which says what was asked for, and Parquet files of rows, called *parts*.
A *design* is one scheme at one grid point on one realization, and has one row per UE. Any number of
processes may read a run, and one at a time may change its rows. docs/reference/format.md has more.
"""

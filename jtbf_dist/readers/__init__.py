"""Turns users' files of sites and channels into arrays. It knows no study and no radio model.

A reader refuses what is ambiguous, and returns "notes": sentences on what it read or left out. A
sweep prints them in its "opening line", which describes the network before any work starts.
"""

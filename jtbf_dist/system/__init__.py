"""Deals with the machine: cores, memory, the cache, temporary folders, locks and signals."""

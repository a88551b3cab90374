"""Starts or joins Ray, writes launch files, and submits jobs."""

"""Starts a private Ray for a sweep, or checks a user's cluster and connects to it."""

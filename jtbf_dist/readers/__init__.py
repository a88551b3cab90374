"""Turns users' files of sites and channels into arrays. It knows nothing of studies."""

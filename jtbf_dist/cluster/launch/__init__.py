"""Writes the files that launch a cluster, and sends a command to one as a Ray job."""

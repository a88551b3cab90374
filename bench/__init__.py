"""Measures jtbf's speed and memory. Run it with `make bench`, on an otherwise idle machine."""

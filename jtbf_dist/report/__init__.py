"""Presents a run's results to people: on the terminal, as figures, in LaTeX and as a page."""

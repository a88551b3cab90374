"""Tables and figures for people: the terminal, plots, LaTeX and the page."""

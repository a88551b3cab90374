"""One file per scheme; each has a `design(problem, solver)`."""

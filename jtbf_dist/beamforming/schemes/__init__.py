"""The built-in schemes, one per file, each with `design(problem, solver, **parameters)`.

That returns a `Solution` for the batch. `solver` is "auto" or the name of a CVXPY solver, and only
the schemes that minimise power read it.
"""

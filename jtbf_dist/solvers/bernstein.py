"""The former name of `robust.py`."""

from jtbf_dist.solvers.robust import by_local_search as by_local_search

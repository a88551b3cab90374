"""Holds the names that release 1.0.0 gave to a report's files and columns."""

import re

# The column of the paper's comparison.csv that names a quoted number. Programs still read it.
QUOTE_COLUMN = "figure"

_AXIS, _QUANTITY = "gamma|rho|nt|csi_error", "power|satisfaction|efficiency|feasible"
_FIGURE_FILE = re.compile(
    rf"(cdf|({_QUANTITY})_(vs_({_AXIS})|by_scheme))(-({_AXIS})[-+.e\d]+)*\.(pdf|png)"
)


def is_figure_of_1_0_0(file_name: str) -> bool:
    """Return whether 1.0.0 named a figure so. Unlike later releases, it kept no list of them.

    >>> is_figure_of_1_0_0("power_vs_gamma-nt4.pdf"), is_figure_of_1_0_0("cdf-mine.pdf")
    (True, False)
    """
    return bool(_FIGURE_FILE.fullmatch(file_name))

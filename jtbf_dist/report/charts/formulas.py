"""Keeps the formulas that a user types with --math apart from text, whose $ is a dollar sign.

A label may join both, such as a typed name and a scheme's parameter. So a formula is enclosed in
DELIMITER, a character of Unicode's private area. `printable` escapes that character in any other
text, which therefore never becomes a formula.
"""

from __future__ import annotations

import re

from jtbf_dist.errors import InputError
from jtbf_dist.report.labels import printable

DELIMITER = "\ue000"


def typed_label(text: object, *, math: bool) -> str:
    r"""Return a typed label. With `math`, $…$ is a formula and \$ a dollar sign."""
    label = printable(str(text))
    if not math:
        return label
    from matplotlib.mathtext import MathTextParser

    label = re.sub(r"(?<!\\)\$", DELIMITER, label).replace(r"\$", "$")
    if label.count(DELIMITER) % 2:
        raise InputError(rf"A formula is not closed in {text}. Add a $, or write \$ for a dollar.")
    try:
        MathTextParser("path").parse(for_matplotlib(label))
    except ValueError as error:
        reason = str(error).strip().splitlines()[-1].partition(": ")[2].partition(", found")[0]
        raise InputError(
            f"Cannot draw the formula in {printable(str(text))}: {reason}. Keep to the part of TeX "
            "that matplotlib's mathtext knows."
        ) from None
    return label


def for_matplotlib(label: str) -> str:
    """Return a label such that matplotlib reads its formulas, and nothing else, as formulas."""
    return as_typed(label.replace("$", r"\$"))


def as_typed(label: str) -> str:
    """Return a label for the terminal."""
    return label.replace(DELIMITER, "$")

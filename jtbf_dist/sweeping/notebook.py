"""Shows the progress of a sweep that is run from Python: in Jupyter, as a bar in the cell."""

import sys
import time
from html import escape
from typing import Any

from jtbf_dist.sweeping.progress import PlainProgress, Progress, Tally

_REDRAW_S = 0.25


def python_progress() -> Progress:
    """Give a bar if the caller is a notebook's kernel, and lines of text anywhere else."""
    ipython: Any = sys.modules.get("IPython")
    is_in_notebook = ipython and hasattr(ipython.get_ipython(), "kernel")
    return _BarInCell() if is_in_notebook else PlainProgress()


class _BarInCell(PlainProgress):
    def __init__(self) -> None:
        self._display: Any = None  # IPython's handle on the bar, once it is shown
        self._redraw_at = 0.0

    def update(self, tally: Tally, total: int) -> None:
        if time.monotonic() < self._redraw_at and tally.designs < total:
            return
        self._redraw_at = time.monotonic() + _REDRAW_S
        text = f"{100 * tally.designs // total}% {tally.pace(total)}; {tally.status_counts()}"
        bar = f'<progress value="{tally.designs}" max="{total}"></progress> {escape(text)}'
        by_mime_type = {"text/plain": text, "text/html": bar}
        if self._display:
            self._display.update(by_mime_type, raw=True)
        else:
            display = sys.modules["IPython.display"].display
            self._display = display(by_mime_type, raw=True, display_id=True)

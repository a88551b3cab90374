"""Progress in a Jupyter notebook: one bar that is redrawn in place."""

from __future__ import annotations

import sys
import time
from html import escape
from typing import Any

from jtbf_dist.sweeping.progress import PlainProgress, Progress, Tally

_REDRAW_S = 0.25


def python_progress() -> Progress:
    """A bar where the caller is a notebook's kernel, and lines of text anywhere else."""
    ipython: Any = sys.modules.get("IPython")
    return _BarInCell() if ipython and hasattr(ipython.get_ipython(), "kernel") else PlainProgress()


class _BarInCell(PlainProgress):
    def __init__(self) -> None:
        self._shown: Any = None
        self._redraw_at = 0.0

    def update(self, tally: Tally, total: int) -> None:
        if time.monotonic() < self._redraw_at and tally.designs < total:
            return
        self._redraw_at = time.monotonic() + _REDRAW_S
        text = f"{100 * tally.designs // total}% {tally.pace(total)}; {tally.status_counts()}"
        bar = f'<progress value="{tally.designs}" max="{total}"></progress> {escape(text)}'
        forms = {"text/plain": text, "text/html": bar}
        if self._shown:
            self._shown.update(forms, raw=True)
        else:
            self._shown = sys.modules["IPython.display"].display(forms, raw=True, display_id=True)

"""Shows a sweep's progress on a terminal: a bar, the rate, the time left and the statuses."""

import time

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from jtbf_cli.terminal import QUIET
from jtbf_dist.sweeping.progress import PlainProgress, Progress, Tally

_REDRAW_S = 1.0  # drawing takes time from the driver, which every worker waits for


def make_progress() -> Progress:
    """Choose the display: none with --quiet, a bar on a terminal, and otherwise plain lines."""
    if QUIET.get():
        return Progress()
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if console.file.isatty() and not console.is_dumb_terminal:
        return BarProgress(console)
    return PlainProgress()


class BarProgress(Progress):
    """Redraws a bar in place while tasks run, and prints messages above it."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._live: Live | None = None
        self._latest = Tally(), 1  # the arguments of the last `update`
        self._drawn_designs, self._redraw_at = -1, 0.0  # −1: nothing is drawn yet

    def announce(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def update(self, tally: Tally, total: int) -> None:
        self._latest = tally, total
        if not self._live:
            self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False)
            self._live.start()
        if tally.designs != self._drawn_designs and time.monotonic() >= self._redraw_at:
            self._live.update(_bar(tally, total), refresh=True)
            self._drawn_designs, self._redraw_at = tally.designs, time.monotonic() + _REDRAW_S

    def pause(self) -> None:
        if self._live:
            self._live.update(_bar(*self._latest))
            self._live.stop()
        self._live, self._drawn_designs, self._redraw_at = None, -1, 0.0


def _bar(tally: Tally, total: int) -> Group:
    figures = f" {100 * tally.designs // total:3}% {tally.pace(total)}"
    line = Text(figures, no_wrap=True)
    return Group(ProgressBar(total, tally.designs, width=30), line, Text(tally.status_counts()))

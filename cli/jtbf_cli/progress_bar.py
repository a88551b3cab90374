"""Progress on a terminal: a bar with the rate and the time left, and the status counts below."""

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from jtbf_cli.terminal import QUIET
from jtbf_dist.sweeping.progress import PlainProgress, Progress, Tally


def make_progress() -> Progress:
    if QUIET.get():
        return Progress()
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if console.file.isatty() and not console.is_dumb_terminal:
        return BarProgress(console)
    return PlainProgress()


class BarProgress(Progress):
    def __init__(self, console: Console) -> None:
        self._live = Live(console=console, redirect_stdout=False)

    def announce(self, message: str) -> None:
        self._live.console.print(message, soft_wrap=True)

    def update(self, tally: Tally, total: int) -> None:
        line = Table.grid(padding=(0, 1))
        line.add_row(
            ProgressBar(total, tally.designs, width=30),
            f"{100 * tally.designs // total:3}%",
            tally.pace(total),
        )
        self._live.update(Group(line, tally.status_counts()))
        self._live.start()

    def pause(self) -> None:
        self._live.stop()
        self._live = Live(console=self._live.console, redirect_stdout=False)

"""Starts the `jtbf` command, taking care of Ctrl-C before anything slow is imported."""

import os
import signal

_EXIT_INTERRUPTED = 130


def start() -> None:
    """Run the command in `sys.argv`, and exit with its code."""
    # The command sets its own handler. Before it and after it there is nothing to save.
    signal.signal(signal.SIGINT, lambda *_: os._exit(_EXIT_INTERRUPTED))
    from jtbf_cli.app import main
    from jtbf_dist.system.background import exit_without_waiting

    with exit_without_waiting():
        main()


if __name__ == "__main__":
    start()

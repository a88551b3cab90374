"""Fixtures for the tests of a private Ray."""

from contextlib import suppress

import psutil
import pytest


@pytest.fixture
def still_running():
    """Picks those of some processes that have not died. A zombie has."""

    def pick(processes):
        alive = []
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    alive.append(process)
        return alive

    return pick

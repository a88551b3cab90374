"""The rate and the time left that a running sweep shows."""

from collections import Counter

import pytest

from jtbf_dist.sweeping.progress import Tally


@pytest.mark.parametrize(
    ("designs", "times", "pace"),
    [
        (12, {"wall_s": 6, "start_up_s": 5, "busy_s": 0.1}, "starting"),
        (400, {"wall_s": 307, "start_up_s": 300, "busy_s": 4}, "100 designs/s, 36 s left"),
        # Cores that wait for the driver make the sweep slower than its tasks.
        (2000, {"wall_s": 109, "start_up_s": 5, "busy_s": 20}, "20 designs/s, 100 s left"),
    ],
)
def test_the_pace_leaves_out_start_up_and_running_tasks(designs, times, pace):
    assert Tally(statuses=Counter(ok=designs), **times).pace(4000) == pace

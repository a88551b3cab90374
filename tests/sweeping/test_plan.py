"""How the planner cuts a grid into tasks, played through on a pretend clock."""

import heapq
import itertools
from collections import Counter

import numpy as np
import pytest

from jtbf_dist.store.grid import Grid
from jtbf_dist.store.inventory import Coverage
from jtbf_dist.sweeping.plan import Batch, Planner, PointTraits, missing_work
from jtbf_dist.sweeping.task_limits import TaskLimits


def traits(point, max_realizations=10_000):
    at = point.at
    beams = point.scheme if point.scheme == "zf" else point
    return PointTraits(
        at["nt"],
        beams,
        (at["gamma_db"],),
        (point.scheme, at["nt"]),
        3,
        TaskLimits(max_realizations, max_realizations),
    )


def make_grid(realizations, gammas=11, nt=(4,)):
    axes = {"gamma_db": range(gammas), "nt": nt}
    return Grid(schemes=["zf", "r-jtbf", "nr-jtbf"], axes=axes, realizations=realizations)


def simulate(grid, *, cores, robust_s, coverage=None, max_realizations=10_000):
    """Play a sweep on a pretend clock. Returns the tasks, their lengths and the cores' use."""
    design_s = {"r-jtbf": robust_s, "nr-jtbf": 3e-5, "zf": 1e-5}
    planner = Planner(lambda point: traits(point, max_realizations))
    planner.add(missing_work(grid, coverage or Coverage(), traits))
    free_at, running, tasks, lengths, now = [0.0] * cores, [], [], [], 0.0
    while planner or running:
        while planner and len(running) < 2 * cores:
            task, _ = planner.next_task(cores=cores, elapsed_s=now)
            seconds = [len(task.realizations) * design_s[point.scheme] for point in task.points]
            lengths.append(sum(seconds))
            end = max(now, heapq.heappop(free_at)) + lengths[-1] + 0.002
            heapq.heappush(free_at, end)
            heapq.heappush(running, (end, len(tasks), seconds))
            tasks.append(task)
        now, index, seconds = heapq.heappop(running)
        planner.learn(tasks[index], seconds)
    return tasks, lengths, sum(lengths) / (cores * now)


@pytest.mark.parametrize("seed", range(20))
def test_tasks_hold_each_missing_design_once(seed):
    random = np.random.default_rng(seed)
    grid = make_grid(random.integers(1, 300), random.integers(1, 5), nt=(2, 4))
    coverage, missing = Coverage(), Counter()
    for point in grid.points():
        stored = range(*sorted(random.integers(400, size=2)))
        if stored:
            coverage.add(point, stored)
        missing.update((point, k) for k in range(grid.realizations) if k not in stored)
    longest = random.integers(1, 200)
    tasks, _, _ = simulate(
        grid,
        cores=random.integers(1, 9),
        robust_s=10 ** random.uniform(-4, 0.5),
        coverage=coverage,
        max_realizations=longest,
    )
    planned = (itertools.product(task.points, task.realizations) for task in tasks)
    assert Counter(itertools.chain(*planned)) == missing
    assert max(len(task.realizations) for task in tasks) <= longest
    assert all(len({point.at["nt"] for point in task.points}) == 1 for task in tasks)


@pytest.mark.parametrize(
    ("realizations", "gammas", "cores", "robust_s"),
    [
        (10_000, 11, 2, 4e-4),  # the paper's study
        (1_000_000, 11, 200, 4e-4),  # a cluster
        (2_000, 11, 16, 0.015),  # a large network
        (200, 3, 8, 1.5),  # a slow solver
        (8, 1000, 4, 0.015),  # a grid much longer than the realizations
    ],
)
def test_cores_stay_busy_and_tasks_stay_short(realizations, gammas, cores, robust_s):
    _, lengths, use = simulate(make_grid(realizations, gammas), cores=cores, robust_s=robust_s)
    assert use > 0.95
    assert max(lengths) < 10


def test_the_measured_time_of_a_batch_holds_no_guess():
    zf, robust, _ = make_grid(10, gammas=1).points()
    planner = Planner(traits)
    assert planner.measured_s(Batch((zf, robust), range(10))) == 0
    planner.learn(Batch((robust,), range(2)), [3.0])
    assert planner.measured_s(Batch((zf, robust), range(10))) == 15


def test_the_papers_study_takes_few_tasks():
    tasks, _, _ = simulate(make_grid(10_000), cores=2, robust_s=4e-4)
    assert len(tasks) < 100


def test_points_that_share_beams_share_a_task():
    tasks, _, _ = simulate(make_grid(500), cores=4, robust_s=0.05)
    assert {sum(point.scheme == "zf" for point in task.points) for task in tasks} == {0, 11}


def test_the_schemes_share_the_draw_of_a_slow_drop_until_the_end_is_near():
    limits = TaskLimits(longest=10_000, longest_piece=10, drop_length=1000)

    def per_drop(point):
        return traits(point)._replace(limits=limits)

    planner, grid = Planner(per_drop), make_grid(20_000, gammas=1)
    planner.learn(Batch(tuple(grid.points()), range(1000)), [3.0, 3.0, 3.0])
    planner.add(missing_work(grid, Coverage(), per_drop))
    tasks = []
    while planner:
        tasks.append(planner.next_task(cores=2, elapsed_s=0)[0])
    assert [(len(task.points), len(task.realizations)) for task in tasks[:7]] == [(3, 2000)] * 7
    assert len(tasks[-1].points) == 1


def test_a_task_of_cheap_rows_is_bounded_in_size():
    tasks, _, _ = simulate(make_grid(20_000, 100), cores=1, robust_s=1e-7)
    assert max(task.designs for task in tasks) * 3 <= 250_000

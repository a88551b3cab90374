"""The intervals against textbook ones where those apply, and their coverage by simulation."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from jtbf_dist import Run
from jtbf_dist.analysis import intervals, order_statistics, statistics
from jtbf_dist.analysis.intervals import Estimate

TRIALS = 1000
# Three standard errors below 95%: a sound interval would fail one seed in 700.
LEAST_COVERAGE = 0.95 - 3 * np.sqrt(0.95 * 0.05 / TRIALS)


def of_one_point(statistic):
    """The statistic as a function of values and their drops, which gives its estimate."""

    def estimate(*values_then_drop):
        *values, drop = values_then_drop
        return Estimate(*(end[0] for end in statistic(*values, one_point(drop)).estimate()))

    return estimate


def one_point(drop):
    return statistics.Grouping(drop, np.zeros(drop.max() + 1, int), 1)


share, mean, positive_ratio, median = map(
    of_one_point,
    (statistics.share, statistics.mean, statistics.positive_ratio, order_statistics.median),
)


def correlated(rng, drops, per_drop, correlation):
    """Standard normal values, and the drop of each."""
    drop = np.repeat(np.arange(drops), per_drop)
    shared, own = rng.normal(size=drops)[drop], rng.normal(size=len(drop))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own, drop


def coverage(statistic, draw, truth):
    """`draw` gives one trial's values and drops. Each trial is a point of one statistic."""
    rng = np.random.default_rng(0)
    *values, drops = zip(*(draw(rng) for _ in range(TRIALS)), strict=True)
    each = max(drop.max() for drop in drops) + 1
    drop = np.concatenate([trial * each + drop for trial, drop in enumerate(drops)])
    trials = statistics.Grouping(drop, np.repeat(np.arange(TRIALS), each), TRIALS)
    _, low, high = statistic(*map(np.concatenate, values), trials).estimate()
    return np.mean((low <= truth) & (truth <= high))


@pytest.mark.parametrize(
    ("hits", "trials"), [(0, 1), (1, 1), (0, 50), (7, 50), (50, 50), (1, 9999)]
)
def test_independent_trials_get_clopper_and_pearsons_interval(hits, trials):
    found = share(np.arange(trials) < hits, np.arange(trials))
    assert found.value == hits / trials
    assert found[1:] == pytest.approx(stats.binomtest(hits, trials).proportion_ci(), rel=1e-7)


@pytest.mark.parametrize("count", [6, 7, 30, 501])
def test_independent_values_get_the_order_statistics(count):
    values = np.random.default_rng(count).normal(size=count)
    found = median(values, np.arange(count))
    assert found.value == np.median(values)
    assert found[1:] == tuple(stats.quantile_test(values).confidence_interval())


def test_symmetric_values_get_students_interval():
    values = np.array([-3.0, -1, 0, 1, 3]) + 10
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean(values, np.arange(5))[1:] == pytest.approx(expected)


@pytest.mark.parametrize("is_upper", [False, True])
@pytest.mark.parametrize(("drops", "largest"), [(1, 1), (1, 3), (6, 1), (6, 1000), (300, 3)])
def test_the_quick_test_of_a_bound_agrees_with_the_bound(drops, largest, is_upper):
    rng = np.random.default_rng(0)
    n = rng.integers(1, largest + 1, (500, drops)).astype(float)
    h = rng.binomial(n.astype(int), rng.choice([0, 0.05, 0.5, 1], (500, 1)))
    sums = np.array([h.sum(1), (h * h).sum(1), (h * n).sum(1)])
    sizes = intervals.DropSizes(np.full(500, drops), n.sum(1), (n * n).sum(1), n.max(1))
    bound = intervals.share_bound(sums, sizes, is_upper=is_upper)
    for level in (0.05, 0.5):
        reaches = intervals.share_bound_reaches(sums, sizes, level, is_upper=is_upper)
        assert (reaches == (bound >= level)).all()


def test_too_few_drops_bound_nothing():
    values = np.random.default_rng(0).random(500)
    assert median(values[:5], np.arange(5))[1:] == (-np.inf, np.inf)
    one_drop = np.zeros(500, dtype=int)
    assert median(values, one_drop)[1:] == (-np.inf, np.inf)
    assert mean(values, one_drop)[1:] == (-np.inf, np.inf)
    assert positive_ratio(values, values[::-1], one_drop)[1:] == (0, np.inf)
    _, low, high = share(values, one_drop)
    assert low < 0.05 and high > 0.95


@pytest.mark.parametrize("seed", range(5))
def test_the_cdf_has_the_interval_of_a_share(seed):
    rng = np.random.default_rng(seed)
    values, drop = rng.normal(size=80), rng.integers(30, size=80)
    thresholds = order_statistics.Thresholds("x", 0.5, 256, marks=np.array([[-9, values[0], 9]]))
    columns = order_statistics.cdf(values, one_point(drop), thresholds).columns("cdf")
    assert {-9, -1, 0, values[0], 9} < set(columns["x"])
    expected = [share(values < threshold, drop) for threshold in columns["x"]]
    found = np.transpose([columns[name] for name in ("cdf", "cdf_low", "cdf_high")])
    assert found == pytest.approx(np.array(expected))


@pytest.mark.parametrize("truth", [0.002, 0.1, 0.5, 0.99])
@pytest.mark.parametrize(
    "sampling", [(5, 3, 0.5), (5, 200, 0.9), (30, 30, 0.5), (400, 3, 0.0), (400, 3, 0.9)]
)
def test_coverage_of_a_share(truth, sampling):
    threshold = stats.norm.ppf(truth)

    def draw(rng):
        values, drop = correlated(rng, *sampling)
        return values < threshold, drop

    covered = coverage(statistics.share, draw, truth)
    assert covered >= LEAST_COVERAGE
    if sampling[0] == 400 and truth == 0.5:
        assert covered < 0.98  # and not by being needlessly wide


def test_coverage_of_a_share_when_whole_drops_go_unsolved():
    def draw(rng):
        values, drop = correlated(rng, 40, 12, 0.7)
        kept = rng.random(len(drop)) < rng.random(40)[drop] ** 2
        return values[kept] < 0, drop[kept]

    assert coverage(statistics.share, draw, 0.5) >= LEAST_COVERAGE


@pytest.mark.parametrize("sampling", [(10, 1, 0.0), (10, 20, 0.8), (200, 1, 0.0), (100, 5, 0.8)])
def test_coverage_of_a_median_with_unsolved_realizations(sampling):
    def draw(rng):
        values, drop = correlated(rng, *sampling)
        return np.where(values > 0.5, np.inf, np.exp(2 * values)), drop

    covered = coverage(order_statistics.median, draw, 1.0)
    assert covered >= LEAST_COVERAGE
    if sampling[0] >= 100:
        assert covered < 0.98


@pytest.mark.parametrize("unsolved", [0, 0.04, 0.06])
@pytest.mark.parametrize("sampling", [(20, 3, 0.0), (10, 30, 0.8), (300, 3, 0.5)])
def test_coverage_of_the_5_percent_rate(sampling, unsolved):
    """All UEs of an unsolved drop have a rate of zero."""

    def draw(rng):
        values, drop = correlated(rng, *sampling)
        return np.exp(values) * (rng.random(sampling[0]) >= unsolved)[drop], drop

    truth = np.exp(stats.norm.ppf(max(0.05 - unsolved, 0) / (1 - unsolved)))
    covered = coverage(partial(order_statistics.quantile, level=0.05), draw, truth)
    assert covered >= LEAST_COVERAGE
    if sampling[0] == 300 and not unsolved:
        assert covered < 0.99


@pytest.mark.parametrize("sampling", [(4, 10, 0.8), (200, 3, 0.5)])
def test_coverage_of_a_mean(sampling):
    assert coverage(statistics.mean, lambda rng: correlated(rng, *sampling), 0.0) >= LEAST_COVERAGE


def test_coverage_of_a_mean_and_a_ratio_of_skewed_powers():
    """Log-normal with 5 dB of spread. docs/reference/analysis.md says what heavier tails cost."""
    spread = 0.5 * np.log(10)
    mean_power = np.exp(spread**2 / 2)

    def draw(rng):
        values, drop = correlated(rng, 500, 2, 0.8)
        return 3 + rng.random(len(drop)), np.exp(spread * values), drop

    def mean_of(_, power, grouping):
        return statistics.positive_ratio(power, None, grouping)

    assert coverage(mean_of, draw, mean_power) >= LEAST_COVERAGE
    assert coverage(statistics.positive_ratio, draw, 3.5 / mean_power) >= LEAST_COVERAGE


@pytest.mark.parametrize("drops", [3, 10, 30])
def test_coverage_of_a_mean_power_with_few_drops(drops):
    """Log-normal with 5 dB of spread, where Hall's interval alone holds the truth too rarely."""
    spread = 0.5 * np.log(10)
    mean_power = np.exp(spread**2 / 2)

    def draw(rng):
        values, drop = correlated(rng, drops, 2, 0.9)
        return np.ones(len(drop)), np.exp(spread * values), drop

    def mean_of(_, power, grouping):
        return statistics.mean_power(power, grouping)

    assert coverage(statistics.positive_ratio, draw, 1 / mean_power) < 0.92
    assert coverage(mean_of, draw, mean_power) >= 0.92  # the figures say that it can fall short
    assert coverage(statistics.per_mean_power, draw, 1 / mean_power) >= 0.92


@pytest.mark.parametrize("y", ["power_dbm", "sum_rate_bps_hz", "satisfied"])
@pytest.mark.parametrize("sampling", [(10, 4), (40, 1)])
@pytest.mark.slow
def test_coverage_of_a_paired_difference(made_up_rows, run_of, y, sampling):
    """Each trial is a grid point. Two schemes share wide shadowing, and differ by drop too."""
    rng, (drops, per_drop), trials = np.random.default_rng(0), sampling, 400
    shape = (trials, drops, per_drop)

    def levels_db(shape):
        """(scheme, ...): the SINR of every UE, and the power."""
        shadowing = rng.normal(0, 8, (*shape[:2], 1)) + rng.normal(size=shape)
        gain = 1 + rng.normal(size=(*shape[:2], 1)) + rng.normal(size=shape)
        return np.array([shadowing + gain, shadowing])

    one_point = made_up_rows(realizations=drops * per_drop, unsolved=0)
    rows = one_point.iloc[np.tile(np.arange(len(one_point)).reshape(2, 1, -1), (trials, 1)).ravel()]
    level_db = np.repeat(levels_db(shape).ravel(), 3)
    nt = np.tile(np.repeat(np.arange(trials) + 1, len(one_point) // 2), 2)
    rows = rows.assign(nt=nt, sinr_db=12 + level_db, total_power_mw=10 ** (level_db / 10))
    many_db = levels_db((1, 1_000_000, 1))
    first, second = {
        "power_dbm": many_db,
        "sum_rate_bps_hz": 3 * np.log2(1 + 10 ** (1.2 + many_db / 10)),
        "satisfied": 1.0 * (many_db >= -1e-3),
    }[y]
    truth = (first - second).mean()
    table = Run(run_of(rows, realizations_per_drop=per_drop)).compare("nr-jtbf", y).to_pandas()
    covered = ((table.difference_low <= truth) & (truth <= table.difference_high)).mean()
    print("COVER", y, sampling, covered)
    assert covered >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)
    assert y == "satisfied" or covered < 0.985  # and not by being needlessly wide

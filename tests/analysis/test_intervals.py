"""The intervals against textbook ones where those apply, and their coverage by simulation."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from jtbf_dist.analysis import order_statistics, statistics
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
    """Log-normal with 5 dB of spread. docs/analysis.md says what heavier tails cost."""
    spread = 0.5 * np.log(10)
    mean_power = np.exp(spread**2 / 2)

    def draw(rng):
        values, drop = correlated(rng, 500, 2, 0.8)
        return 3 + rng.random(len(drop)), np.exp(spread * values), drop

    def mean_of(_, power, grouping):
        return statistics.positive_ratio(power, None, grouping)

    assert coverage(mean_of, draw, mean_power) >= LEAST_COVERAGE
    assert coverage(statistics.positive_ratio, draw, 3.5 / mean_power) >= LEAST_COVERAGE

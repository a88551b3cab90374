import math

import pyarrow as pa
import pytest

from jtbf_dist.analysis.precision import Precision
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.errors import InputError


def tables_with(power_db, satisfied=((0.5, 0.5),)):
    def table(column, bounds):
        low, high = zip(*bounds, strict=True)
        return pa.table({f"{column}_low": low, f"{column}_high": high})

    return {"power": table("median_dbm", power_db), "satisfaction": table("satisfied", satisfied)}


def next_count(tables, done=1000, ceiling=10**6, realizations_per_drop=1):
    return Precision(0.5, 1).next_count(
        tables, done=done, ceiling=ceiling, realizations_per_drop=realizations_per_drop
    )


@pytest.mark.parametrize("value", ["0.5", " .5 , 5e-1", 0.5, (0.5, 0.5), [0.5]])
def test_ways_to_write_it(value):
    assert Precision.parse(value) == Precision(0.5, 0.5)


@pytest.mark.parametrize("value", ["", "0", "-1", "nan", "inf", "1,2,3", "1,", "0,5", "1%", True])
def test_bad_values(value):
    with pytest.raises(InputError, match="positive numbers"):
        Precision.parse(value)


def test_the_widest_interval_of_either_kind_sets_the_count():
    assert next_count(tables_with([(10, 11), (0, 0.1)])) == 1000
    # Half the width takes four times the realizations.
    assert 4000 <= next_count(tables_with([(10, 12), (0, 0.1)])) <= 4500
    assert 4000 <= next_count(tables_with([(10, 11)], [(0.48, 0.52)])) <= 4500


def test_the_count_is_whole_drops_under_the_ceiling():
    wide = tables_with([(10, 12)])
    assert next_count(wide, realizations_per_drop=1000) == 5000
    assert next_count(wide, ceiling=1234) == 1234
    assert next_count(wide, ceiling=1000) == 1000
    assert Precision(1, 1).first_count(ceiling=50, realizations_per_drop=1) == 50
    assert Precision(1, 1).first_count(ceiling=10**6, realizations_per_drop=100) == 2000


def test_a_surely_infinite_median_is_settled_but_an_unbounded_interval_is_not():
    assert next_count(tables_with([(math.inf, math.inf)])) == 1000
    assert next_count(tables_with([(30.0, math.inf)])) == 2000


@pytest.mark.slow
def test_the_rule_stops_once_real_tables_are_narrow_enough(made_up_rows, run_of):
    folder = run_of(made_up_rows(("nr-jtbf",), realizations=8000))
    precision, limits = Precision(0.4, 2), {"ceiling": 8000, "realizations_per_drop": 1}
    counts = [precision.first_count(**limits)]
    assert "not reached" in precision.verdict(build_tables(folder, counts[0]))
    while True:
        tables = build_tables(folder, counts[-1])
        if (wanted := precision.next_count(tables, done=counts[-1], **limits)) == counts[-1]:
            break
        counts.append(wanted)
    power, satisfaction = tables["power"].to_pandas(), tables["satisfaction"].to_pandas()
    assert 0.5 < (power.median_dbm_high - power.median_dbm_low).max() <= 0.8
    assert (satisfaction.satisfied_high - satisfaction.satisfied_low).max() <= 0.04
    assert len(counts) <= 5
    assert precision.verdict(tables).startswith("Precision reached")


def test_a_rate_that_schemes_are_made_for_counts_in_db():
    rates = pa.table({"uatf_rate_bps_hz_low": [1.0], "uatf_rate_bps_hz_high": [10**0.2]})
    tables = tables_with([(0.0, 0.1)]) | {"uatf_rate_bps_hz": rates}
    assert "are ±1 dB" in Precision(0.5, 1).verdict(tables)

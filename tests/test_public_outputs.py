"""What the commands write and return. Programs depend on it: add here, and never take away."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from quick_own_code import own_code_in_process  # noqa: F401

from jtbf_dist import open_run

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("own_code_in_process")]

SWEEP = ["sweep", "--no-ray", "--schemes", "zf,mrt", "--realizations", 2]
TABLES = ["cdf", "power", "satisfaction", "efficiency", "rate"]
MEASURES = ["power", "satisfaction", "efficiency", "feasible"]
KEY = "scheme gamma_db rho nt csi_error"
EXPORTED = """scheme status h true_h error_std serves beams link_std noise_power jtbf_settings
    gain bs_xy_m ue_xy_m mean_h_power"""
OWN_SCHEME = """
def sometimes(problem):
    if problem.realization == 1:
        raise ValueError("no")
    return problem.h * problem.serves[..., None], {"steps": 3}

def never(problem):
    raise ValueError("no")
"""


@pytest.fixture(autouse=True)
def undrawn_figures(monkeypatch, blank_figures):
    monkeypatch.setattr("jtbf_dist.report.default_charts.chart_figure", lambda chart: Figure())


def words(text):
    return text.split()


def estimates(*names):
    return [name + end for name in names for end in ("", "_low", "_high")]


def files_in(folder):
    return {path.name for path in Path(folder).iterdir() if path.is_file()}


def named(stems, *suffixes):
    return {f"{stem}.{suffix}" for stem, suffix in product(stems, suffixes)}


def report_files(figures, tables=TABLES):
    return named(figures, "pdf", "png") | named(tables, "tex") | {"index.html", "figures.txt"}


def header_of(path):
    return Path(path).read_text("utf-8").splitlines()[0].split(",")


def json_columns(outcome, run):
    """Return the columns of each table that --json printed."""
    printed = json.loads(outcome.out)
    assert outcome.code == 0 and list(printed) == ["run", "tables"] and printed["run"] == run
    return {name: list(rows[0]) for name, rows in printed["tables"].items()}


def test_a_sweeps_files_and_json(jtbf):
    run = "runs/point-f033be76be"
    forecast = json.loads(jtbf(*SWEEP, "--dry-run", "--json").out)
    facts = "run network schemes gamma_db rho nt csi_error realizations missing time disk memory"
    assert set(forecast) == set(words(facts))

    printed = json_columns(jtbf(*SWEEP, "--json"), run)
    # test_public_surface.py pins the columns of `Run.tables`.
    assert printed == {name: one.column_names for name, one in open_run(run).tables().items()}
    assert printed == {name: header_of(f"{run}/tables/{name}.csv") for name in TABLES}
    assert printed == json_columns(jtbf("report", run, "--json"), run)
    assert files_in(f"{run}/tables") == named(TABLES, "csv", "parquet")
    assert {Path(name).suffix for name in files_in(f"{run}/results")} == {".parquet"}
    figures = [f"{measure}_by_scheme" for measure in MEASURES]
    assert files_in(f"{run}/report") == report_files([*figures, "cdf", "layout"])


def test_the_fields_of_run_json(jtbf):
    """Another field needs another format version, since earlier releases would ignore it."""
    jtbf(*SWEEP, "--out", "run")
    stored = json.loads(Path("run/run.json").read_text("utf-8"))
    fields = (
        "format_version identity axes columns schemes study grids pool networks layout versions"
    )
    assert stored["format_version"] == 3 and set(stored) == set(words(fields))
    scheme = "function label parameters source revision per_drop"
    assert set(stored["schemes"]["zf"]) == set(words(scheme))
    grid = "schemes axes together realizations first_realization seed command"
    assert set(stored["grids"][0]) == set(words(grid))
    network = """at ue_count bs_count all_bss_serve realizations_per_drop max_bs_power_mw
        gamma_offset_db circuit_power_w amplifier_efficiency reading"""
    assert set(stored["networks"][0]) == set(words(network))


def test_the_files_of_rates_long_drops_and_own_metrics(jtbf):
    Path("mine.py").write_text(OWN_SCHEME)
    long_drops = ["--set", "realizations_per_drop=2", "--max-power", "10,20", "--out", "run"]
    jtbf(
        "sweep", "--no-ray", "--schemes", "rzf,mine.py:sometimes", "--realizations", 6, *long_drops
    )
    printed = json_columns(jtbf("report", "run", "--json"), "run")
    assert list(printed) == [*TABLES, "long_term_rate", "metrics"]
    assert printed["metrics"][-6:] == estimates("seconds", "steps")
    rates = estimates(
        *(f"{one}_rate_bps_hz" for one in ("ergodic", "uatf", "p5_ergodic", "p5_uatf"))
    )
    assert set(rates) <= set(printed["long_term_rate"])
    assert files_in("run/tables") == named([*TABLES, "long_term_rate"], "csv", "parquet")
    assert files_in("run/metrics") == {"metrics.csv", "metrics.parquet"}
    curves = words("sum_rate worst_ue_rate p5_ue_rate efficiency")
    cdfs = words("cdf cdf_ue_rate cdf_ergodic_rate cdf_uatf_rate")
    figures = [f"{one}_vs_max_power" for one in curves] + [f"{one}-max_power20" for one in cdfs]
    assert files_in("run/report") == report_files([*figures, "layout"], printed)


def test_a_reports_figures_and_those_of_release_1_0_0(jtbf):
    jtbf(*SWEEP, "--gamma", "0,12", "--nt", "2,4", "--out", "run")
    usual = [f"{measure}_vs_gamma-nt4" for measure in MEASURES]
    usual += words("power_vs_nt-gamma12 power_vs_gamma_by_nt cdf-gamma12-nt4 layout")
    jtbf("report", "run")
    assert files_in("run/report") == report_files(usual)

    slices = words("gamma-nt2 gamma-nt4 nt-gamma0 nt-gamma12")
    first = [f"{measure}_vs_{one}" for measure, one in product(MEASURES, slices)]
    first += [f"cdf-gamma{gamma}-nt{nt}" for gamma, nt in product((0, 12), (2, 4))]
    assert jtbf("report", "run", "--all-figures").code == 0
    assert files_in("run/report") == report_files(usual + first)

    jtbf("report", "run", "--common")
    solved_ones = [name for name in usual if not name.startswith("feasible")]
    assert files_in("run/report/common") == report_files(solved_ones) | named(TABLES, "csv")


def test_the_files_of_plot_compare_replay_export_and_init(jtbf):
    jtbf(*SWEEP, "--gamma", "0,12", "--out", "run")
    for flags in ([], ["--cdf", "sum-rate"], ["--histogram", "sinr"], ["--against", "zf"]):
        assert jtbf("plot", "run", *flags).code == 0
    jtbf("init")
    plots = words("power_vs_gamma cdf_sum_rate histogram_sinr power_dbm_difference_vs_gamma")
    assert files_in(".") == named(plots, "pdf", "csv") | {"study.toml"}
    assert header_of("power_vs_gamma.csv") == ["gamma_db", *estimates("zf", "mrt")]

    compared = jtbf("compare", "run", "--against", "zf", "--json", "--out", "gaps.csv")
    columns = [*words(KEY), "paired_realizations", *estimates("difference"), "above_share"]
    assert json_columns(compared, "run") == {"comparison": columns}
    assert header_of("gaps.csv") == columns

    jtbf("export", "run", "--out", "all.npz")
    jtbf("replay", "run", "--export", "one.npz")
    scores = """realization power_mw power_bound_mw achieved_gamma_db target_db rho design_sinr_db
        sinr_db outage"""
    with np.load("all.npz") as exported, np.load("one.npz") as replayed:
        assert set(exported) == set(words(EXPORTED))
        assert set(replayed) == set(words(f"{EXPORTED} {scores}"))


def test_the_papers_files_and_json(jtbf):
    run, quote = "runs/paper-seed0", ["figure", "unit", "paper"]
    printed = json_columns(jtbf("paper", "--realizations", 1, "--no-ray", "--json"), run)
    assert printed == {
        "comparison": [*quote, *estimates("ours"), "verdict", "cause"],
        "readings": [*quote, "reading", *estimates("gives"), "match", "drops"],
    }
    assert printed == {name: header_of(f"{run}/report/{name}.csv") for name in printed}
    runs = {path.parent.name for path in Path(run).glob("*/run.json")}
    assert runs == set(words("gamma rho nt drops readings"))
    figures = words("cdf power_vs_gamma satisfaction_vs_rho efficiency_vs_nt")
    assert files_in(f"{run}/report") == report_files(figures, printed) | named(printed, "csv")


def test_exit_codes(jtbf, monkeypatch):
    Path("mine.py").write_text(OWN_SCHEME)
    own = "sweep --no-ray --realizations 6 --schemes mine.py"
    codes = [
        (0, "--version"),
        (0, f"{own}:sometimes,zf --out run"),  # a failed design is a result
        (0, f"{own}:sometimes,zf --out run"),  # nothing is left to do
        (2, f"{own}:never"),
        (2, f"{own}:sometimes --seed 1 --out run"),
        (2, "sweep --gamma x"),
        (2, "sweep --no-such-flag"),
        (2, "no-such-command"),
        (0, "status run"),
        (2, "status nowhere"),
        (0, "replay run --realization 1 --scheme mine.py:sometimes"),
        (2, "replay run --realization 6"),
        (2, "plot run --y nothing"),
        (2, "compare run --against mrt"),
        (2, "export run --out beams.txt"),
        (0, "merge run --out copy"),
        (2, "merge run --out run"),
        (0, "drop run --scheme mine.py:sometimes"),
        (2, "drop run --scheme mine.py:sometimes"),
        (2, "drop run --scheme zf"),  # the last scheme
        (0, "init"),
        (2, "init"),
        (2, "cluster config aws"),
        (2, "submit"),
    ]
    assert [(jtbf(*words(command)).code, command) for _, command in codes] == codes

    Path("run/report").write_text("a file in the folder's place")
    assert jtbf("report", "run").code == 1

    def press_ctrl_c(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jtbf_dist.sweeping.driver.run_sweep", press_ctrl_c)
    assert jtbf(*SWEEP).code == 130

"""`jtbf report`, on real runs."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from pyarrow.parquet import read_table

from jtbf_dist.report import run_report
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import TEMPORARY_PREFIX

pytestmark = pytest.mark.slow

ANALYSIS_PAGE = Path(__file__).parents[2] / "docs" / "reference" / "analysis.md"
SMALL = ["--no-ray", "--schemes", "nr-jtbf,zf", "--realizations", 12]


def blocks(language):
    text = ANALYSIS_PAGE.read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_documented_examples_agree_with_the_tables(jtbf, blank_figures):
    sweep, report = (shlex.split(line)[1:] for line in blocks("sh")[0].splitlines())
    swept = jtbf(*sweep, "--no-ray")
    shutil.rmtree("runs/first/tables")
    reported = jtbf(*report)
    assert (swept.code, reported.code) == (0, 0)
    assert reported.out == swept.out
    assert max(map(len, reported.out.splitlines())) <= 80
    assert "runs/first/report/index.html" in reported.err
    assert Path("runs/first/tables/power.csv").exists()
    assert Path("runs/first/report/layout.pdf").exists()

    names = {}
    for example in blocks("python"):
        exec(example, names)
    robust = names["pd"].DataFrame(names["power"]).query("scheme == 'r-jtbf'")
    assert names["wrong_mw"] == pytest.approx(3 * names["right_mw"])
    assert names["also_right_mw"] == pytest.approx(names["right_mw"])
    assert names["median_dbm"] == pytest.approx(robust.median_dbm.iloc[-1])
    assert [gap for _, gap in names["gaps"]] == pytest.approx(list(robust.median_gap_db))
    table = names["run"].tables()["satisfaction"].to_pandas().sort_values(["scheme", "gamma_db"])
    by_polars = names["satisfied"].sort("scheme", "gamma_db")["satisfied"]
    assert by_polars.to_list() == pytest.approx(list(table.satisfied))


def test_the_page_on_columns_names_them_all(jtbf):
    jtbf("sweep", *SMALL, "--out", "run")
    text = ANALYSIS_PAGE.read_text(encoding="utf-8")
    headers = [path.read_text().splitlines()[0] for path in Path("run/tables").glob("*.csv")]
    columns = {re.sub("_(low|high)$", "", name) for name in ",".join(headers).split(",")}
    assert len(headers) == 5
    assert {name for name in columns if f"`{name}`" not in text} == set()


def test_with_no_csi_error_designs_on_their_own_targets_satisfy_everyone(jtbf):
    settings = ["--csi-error", 0, "--set", "gamma_offset_db=[-3, 0, 2.5]", "--realizations", 40]
    schemes = ["--schemes", "r-jtbf,nr-jtbf,nr-njtbf"]
    assert jtbf("sweep", "--no-ray", *schemes, *settings, "--out", "run").code == 0
    table = read_table("run/tables/satisfaction.parquet")
    assert table["satisfied_when_solved"].to_pylist() == [1, 1, 1]
    assert table["satisfied_exact_when_solved"].to_pylist() == [1, 1, 1]


def test_a_folder_that_is_no_run(jtbf):
    result = jtbf("report", "nowhere")
    assert result.code == 2
    assert "no run at nowhere" in result.err
    assert not Path("nowhere").exists()


@pytest.mark.parametrize(("link", "flags"), [("report", []), ("report/common", ["--common"])])
def test_a_linked_report_folder_is_refused_before_any_work(jtbf, made_up_rows, run_of, link, flags):
    run = Path(run_of(made_up_rows()).location.root)
    Path("elsewhere").mkdir()
    (run / link).parent.mkdir(exist_ok=True)
    (run / link).symlink_to(Path("elsewhere").resolve(), target_is_directory=True)
    result = jtbf("report", run, *flags)
    assert result.code == 2 and "link" in result.err and link in result.err
    assert not (run / "tables").exists() and not any(Path("elsewhere").iterdir())


def test_the_papers_folder_is_checked_and_tidied_first(jtbf):
    jtbf("sweep", *SMALL, "--out", "paper/gamma")
    Path("elsewhere").mkdir()
    Path("paper/report").symlink_to(Path("elsewhere").resolve(), target_is_directory=True)
    refused = jtbf("report", "paper")
    assert refused.code == 2 and "link" in refused.err
    Path("paper/report").unlink()
    leftover = Path(f"paper/{TEMPORARY_PREFIX}of-a-killed-report")
    leftover.touch()
    assert "unfinished" in jtbf("report", "paper").err
    assert not leftover.exists()


def test_a_run_that_grows_as_its_report_begins(jtbf, monkeypatch, blank_figures):
    jtbf("sweep", *SMALL, "--out", "run")
    opened_earlier = [RunFolder.open("run")]
    jtbf("sweep", *SMALL, "--schemes", "Late=mrt", "--out", "run")
    open_now = RunFolder.open
    monkeypatch.setattr(
        RunFolder, "open", lambda at: opened_earlier.pop() if opened_earlier else open_now(at)
    )
    result = jtbf("report", "run")
    assert result.code == 0 and "Late" in result.out
    assert "Late=mrt" in Path("run", run_report.PAGE).read_text("utf-8")

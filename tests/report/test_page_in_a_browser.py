"""The page, driven in a real Chromium. CI sets JTBF_REQUIRE_BROWSER, which forbids a skip."""

import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from jtbf_dist import Run
from jtbf_dist.report.caveats import percent_text

NAMES = ("chromium", "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
AWKWARD = "</script><b>.py:f"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not BROWSER and not os.environ.get("JTBF_REQUIRE_BROWSER"), reason="needs Chromium on PATH"
    ),
]


def test_exploring_shows_the_tables_numbers(made_up_rows, run_of, jtbf, no_figures):
    assert BROWSER, "Chromium is required here, and is not on PATH"
    rows = made_up_rows(("r-jtbf", AWKWARD, "zf", "max-min"), gamma_db=(0.0, 6.0, 12.0), nt=(4, 8))
    rows.loc[rows.scheme == "zf", "status"] = "infeasible"
    run = Run(run_of(rows))
    url, faults, requests = Path(run.report()).as_uri(), [], []

    def expected(table, column, place):
        row = run.tables()[table].to_pandas().query(f"scheme == 'r-jtbf' and {place}").iloc[0]
        return "{:.4g} [{:.4g}, {:.4g}]".format(*(row[column + e] for e in ("", "_low", "_high")))

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_context(offline=True).new_page()
        page.on("pageerror", lambda fault: faults.append(fault))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)

        def names():
            return page.locator("#curves button").all_inner_texts()

        def tip_at(mark):
            page.locator("[data-curve] circle").nth(mark).hover(force=True)
            return page.inner_text("#tip")

        assert names() == ["Max-min"] and "No finite value" not in page.inner_text("#note")
        page.select_option("#measure", label="Median total power (dBm)")
        assert names() == ["R-JTBF†", "Max-min", AWKWARD + "†"]
        assert "Over the BS power limit" in page.inner_text("#caveats")
        assert "--common" not in page.inner_text("#caveats")
        page.select_option("#measure", label="Mean total power when solved (dBm)")
        assert "‡" in "".join(names()) and "too narrow" in page.inner_text("#caveats")
        for nt in (8, 4):  # the notes are of the points shown
            page.select_option("#held-nt", label=str(nt))
            is_ok = rows.query(f"nt == {nt}").assign(ok=lambda rows: rows.status == "ok")
            solved = is_ok.groupby(["gamma_db", "scheme"]).ok.mean().unstack()
            worst = solved.loc[(solved.max(axis=1) - solved[AWKWARD]).idxmax()]
            shares = " against ".join(map(percent_text, (worst[AWKWARD], worst.max())))
            assert f"{AWKWARD}, at its worst point, {shares}" in page.inner_text("#caveats")
        page.select_option("#measure", label="Median total power (dBm)")
        assert "No finite value: ZF." in page.inner_text("#note")
        assert expected("power", "median_dbm", "gamma_db == 6 and nt == 4") in tip_at(1)
        page.select_option("#held-nt", label="8")
        assert expected("power", "median_dbm", "gamma_db == 12 and nt == 8") in tip_at(2)
        page.select_option("#measure", label="Share of UEs satisfied")
        page.select_option("#x", "nt")
        page.select_option("#held-gamma_db", label="0")
        assert expected("satisfaction", "satisfied", "gamma_db == 0 and nt == 8") in tip_at(1)
        page.select_option("#by", "gamma_db")
        page.click("#curves button")
        assert (len(names()), page.locator("[data-curve]").count()) == (12, 11)
        command = shlex.split(page.inner_text("#command"))
        assert jtbf("plot", run.path, *command[3:], "--out", "f.csv").code == 0
        columns = list(pd.read_csv("f.csv"))
        assert len(columns) == 1 + 3 * 11 and "r_jtbf_gamma_db_0" not in columns

        page.select_option("#by", "")
        page.select_option("#measure", label="CDF of the SINR on the true channel")
        page.hover("#plot")
        tip = page.inner_text("#tip")
        place = f"gamma_db == 0 and nt == 8 and sinr_db == {tip.split()[3]}"
        assert expected("cdf", "cdf", place) in tip

        page.select_option("#measure", label="CDF of a UE's instantaneous rate on the true channel")
        page.hover("#plot")
        words = page.inner_text("#tip").split()  # UE rate (bit/s/Hz) < X R-JTBF: SHARE ...
        solved = rows.query("scheme == 'r-jtbf' and gamma_db == 0 and nt == 8").sinr_db.dropna()
        below = np.log2(1 + 10 ** (solved / 10)) < float(words[4])
        assert float(words[6]) == pytest.approx(below.mean(), abs=1e-4)

        page.select_option("#measure", label="Histogram of the power that is sent to a UE")
        page.hover("#plot")
        words = page.inner_text("#tip").split()  # UE power (dBm) from LOW to HIGH R-JTBF: SHARE ...
        solved = rows.query("scheme == 'r-jtbf' and gamma_db == 0 and nt == 8").ue_power_mw.dropna()
        share = (10 * np.log10(solved)).between(float(words[4]), float(words[6])).mean()
        assert share > 0 and float(words[8]) == pytest.approx(share, abs=1e-4)
        command = shlex.split(page.inner_text("#command"))
        assert jtbf("plot", run.path, *command[3:], "--out", "f.csv").code == 0
        in_pdf = pd.read_csv("f.csv").set_index("bin_from").r_jtbf
        assert in_pdf[float(words[4])] == pytest.approx(share)

        page.set_viewport_size({"width": 360, "height": 700})
        page.wait_for_function("document.querySelector('#plot').viewBox.baseVal.width < 360")
        assert page.locator(".y-tick").first.bounding_box()["height"] >= 14
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        browser.close()
    assert faults == []
    assert {one for one in requests if not one.startswith("data:")} == {url}

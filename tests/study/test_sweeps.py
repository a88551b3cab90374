"""Users' own inputs, through the whole command."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from jtbf_dist import open_run, solve

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_example_study_meets_each_ues_own_target(jtbf, stored_rows):
    shutil.copytree(EXAMPLES, "mine")
    sweep = ("sweep", "--config", "mine/study.toml", "--no-ray", "--gamma", 4, "--out", "run")
    outcome = jtbf(*sweep, "--realizations", 10)
    assert outcome.code == 0 and "low_leakage" in outcome.out
    rows = stored_rows("run").to_pandas().query("status == 'ok'")
    for scheme, margin_db in [("nr-jtbf", 0), ("leakage.py:low_leakage", 3)]:
        own = rows[rows.scheme == scheme]
        assert len(own) > 15
        np.testing.assert_allclose(own.design_sinr_db, 4 + margin_db + 3 * (own.ue == 0), atol=1e-4)
    assert rows.query("scheme == 'r-jtbf' and ue == 0").outage.max() < 0.01

    with Path("mine/leakage.py").open("a") as file:
        file.write("# edited\n")
    refused = jtbf(*sweep, "--realizations", 20)
    assert refused.code == 2 and "leakage.py:low_leakage" in refused.err


def test_the_manuals_own_scheme_spends_what_it_says(jtbf, stored_rows):
    page = (EXAMPLES.parent / "docs" / "guide" / "own-schemes.md").read_text(encoding="utf-8")
    Path("mine.py").write_text(page.split("```python\n")[1].split("```")[0])
    sweep = ("sweep", "--no-ray", "--realizations", 4, "--out", "run")
    assert jtbf(*sweep, "--schemes", "mine.py:matched").code == 0
    np.testing.assert_allclose(stored_rows("run")["total_power_mw"], np.full(12, 9 * 10))


def test_a_channel_file_gives_the_power_of_the_closed_form(jtbf, stored_rows):
    h = 1e-7 * np.random.default_rng(0).standard_normal((5, 4, 2)) @ [1, 1j]
    np.save("h.npy", h)
    reading = ("--axes", "realization,antenna", "--convention", "Hw", "--noise-power", "-100dBm")
    sweep = ("sweep", "--no-ray", "--gamma", 10, "--schemes", "nr-jtbf", "--out", "run")
    assert jtbf(*sweep, "--channels", "h.npy", *reading).code == 0
    expected_mw = 10 * 1e-10 / np.linalg.norm(h, axis=1) ** 2
    np.testing.assert_allclose(stored_rows("run")["total_power_mw"], expected_mw, rtol=1e-6)


@pytest.mark.parametrize("export", ["one.npz", "one.mat"])
def test_exported_channels_give_the_same_design_with_no_other_flag(jtbf, stored_rows, export):
    settings = ("--gamma", 5, "--rho", 0.05, "--csi-error", 0.02, "--combining", "coherent")
    settings += ("--nt", 3, "--set", "gamma_offset_db=0,1,2", "--max-power", 30)
    assert jtbf("sweep", "--no-ray", "--realizations", 3, "--out", "a", *settings).code == 0
    assert jtbf("replay", "a", "--realization", 2, "--export", export).code == 0
    assert jtbf("sweep", "--no-ray", "--channels", export, "--out", "b").code == 0

    first = stored_rows("a").to_pandas().query("realization == 2")
    second = stored_rows("b").to_pandas()
    assert set(first.status) == set(second.status) == {"ok"}
    for column in ("gamma_db", "cell", "ue_power_mw", "design_sinr_db", "outage"):
        np.testing.assert_allclose(second[column], first[column], rtol=1e-6, atol=1e-9)


def test_a_model_too_large_for_cvxpy_is_refused_before_a_run_is_made(jtbf):
    refused = jtbf("sweep", "--solver", "scs", "--nt", "4,12", "--combining", "coherent")
    assert refused.code == 2 and "this problem has 36" in refused.err
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("short_db", "outage", "is_remarked"), [(9e-4, 0, False), (0.05, 1, True), (1, 1, False)]
)
def test_a_scheme_just_short_of_its_target(jtbf, stored_rows, short_db, outage, is_remarked):
    Path("mine.py").write_text(
        "import numpy as np\ndef f(p):\n"
        f"    return p.h * np.sqrt(p.gamma[0] * 10 ** (-{short_db} / 10)) / (abs(p.h) ** 2).sum()\n"
    )
    alone = ("--cells", 1, "--bs-per-cell", 1, "--csi-error", 0, "--realizations", 5)
    out = jtbf("sweep", *alone, "--schemes", "mine.py:f", "--no-ray", "--out", "run").out
    assert stored_rows("run")["outage"].to_pylist() == [outage] * 5
    assert ("within 0.1 dB" in " ".join(out.split())) == is_remarked


def test_clusters_that_overlap_and_vary_go_from_a_file_to_rows_replay_and_export(jtbf):
    rng = np.random.default_rng(0)
    h = rng.normal(size=(6, 4, 3, 2, 2)) @ [1, 1j]
    gain = np.linalg.norm(h, axis=-1)
    serves = gain >= np.sort(gain, axis=1)[:, -2:-1]  # each UE's best two BSs
    savemat("h.mat", {"H": h, "S": serves})
    Path("mine.py").write_text("def f(p):\n    return p.h * p.serves[..., None]\n")
    flags = ["--channels", "h.mat", "--variable", "H", "--axes", "realization,bs,ue,antenna"]
    flags += ["--convention", "hHw", "--noise-power", 1, "--serves", "S", "--gamma", 0]
    more = ["--combining", "coherent", "--schemes", "r-jtbf,nr-jtbf,mine.py:f", "--no-ray"]
    assert jtbf("sweep", *flags, *more, "--out", "run").code == 0

    run, error_std = open_run("run"), np.sqrt(0.1 / 2) * gain
    rows = run.rows().to_pandas().query("ue == 0")
    for scheme in ("r-jtbf", "nr-jtbf"):
        options = {"gamma_db": 0, "combining": "coherent"}
        alone = [
            solve(h[k], serves[k], scheme, error_std=error_std[k], **options) for k in range(6)
        ]
        stored = rows[rows.scheme == scheme].total_power_mw
        np.testing.assert_allclose(
            stored, [design.power for design in alone], rtol=1e-6, equal_nan=False
        )
    own = rows[rows.scheme == "mine.py:f"].total_power_mw
    np.testing.assert_allclose(own, (gain**2 * serves).sum(axis=(1, 2)))
    np.testing.assert_array_equal(run.replay(4).serves, serves[4])
    assert jtbf("export", "run", "--out", "back.h5", "--no-ray").code == 0
    assert (
        jtbf("sweep", "--channels", "back.h5", "--schemes", "mrt", "--no-ray", "--out", "back").code
        == 0
    )
    np.testing.assert_array_equal(open_run("back").arrays()["serves"], serves)

    serves[3, :, 1] = False
    np.savez("h.npz", H=h, S=serves)
    assert "UE 1 no BS in realization 3" in jtbf("sweep", "--channels", "h.npz", *flags[2:]).err

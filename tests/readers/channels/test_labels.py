"""A header or an index column is never data, however a matrix was saved, and levels make sense."""

import io
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jtbf_dist
from jtbf_dist import InputError
from jtbf_dist.network.factory import open_network
from jtbf_dist.readers.channels.formats import read_workspace
from jtbf_dist.settings.scenario import Scenario

SAVED = Path(__file__).parents[1] / "samples/saved"
GAINS_DB = np.loadtxt(SAVED / "gains.csv", delimiter=",", dtype=int)
CHANNEL = np.loadtxt(SAVED / "channel.csv", delimiter=",", dtype=complex)
MATRICES = {
    "whole gains": GAINS_DB,
    "whole losses": -GAINS_DB,
    "gains": GAINS_DB + 0.25,
    "whole gains over the noise": GAINS_DB + 130,
    "power ratios": 10 ** (GAINS_DB / 10),
    "channels": CHANNEL,
    "one BS": GAINS_DB[:1],
    "one UE": GAINS_DB[:, :1],
    "two by two": GAINS_DB[1:, :2],
}
AS_GAINS = {"gains": "db", "axes": "bs,ue", "noise_power": "-94dBm", "serves": "all"}
AS_CHANNELS = {"axes": "ue,antenna", "convention": "hHw", "noise_power": 1}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(file, **settings):
    return open_network(Scenario(channels=file, **settings))


def gains_db(file, **settings):
    link_std = opened(file, **AS_GAINS | settings).batch(0, range(1)).draw(1).link_std
    return 20 * np.log10(link_std[0]) - 94


def saved(content):
    Path("m").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "m"


def outcome(content, matrix):
    """Say whether the file gives the matrix, or a question about all that is too much in it."""
    [variable] = read_workspace(Path(saved(content))).variables.values()
    values = variable.read_whole()
    for axis, position in sorted({suspect[:2] for suspect in variable.suspects}, reverse=True):
        values = np.delete(values, position, axis)
    if values.shape != matrix.shape or not np.allclose(values, matrix, rtol=1e-5, atol=0):
        return f"misread as {variable.shape} with {variable.suspects}"
    return "asked" if variable.suspects else "read"


def labelled(matrix, rows, columns, index_name=None):
    labels = {
        "from 0": range(9),
        "from 1": range(1, 9),
        "filtered": [0, 2, 5, 6],
        "shuffled": [2, 0, 1, 3],
        "ids": [1003, 1007, 1012, 1020],
        "names": ["north", "south", "east", "west"],
        "numbered": ["V1", "V2", "V3", "V4"],
    }
    index = pd.Index(labels[rows][: len(matrix)], name=index_name)
    return pd.DataFrame(matrix, index, list(labels[columns][: matrix.shape[1]]))


def in_excel(frame, **options):
    buffer = io.BytesIO()
    frame.to_excel(buffer, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("kind", MATRICES)
def test_a_matrix_with_a_header_and_an_index_is_read(kind):
    matrix = MATRICES[kind]
    rows = ["from 0", "from 1", "filtered", "shuffled", "ids", "names"]
    corners = [None, "ap_id", "No.", "BS\\UE", "siteId"]
    cases = list(itertools.product(rows, ["from 0", "from 1", "numbered", "names"], corners))
    for case in cases[list(MATRICES).index(kind) % 7 :: 7]:  # the kinds share out the cases
        text = labelled(matrix, *case).to_csv()
        assert outcome(text, matrix) == "read", text


@pytest.mark.parametrize("kind", MATRICES)
def test_labels_that_no_corner_shows_are_left_out_or_asked_about(kind):
    matrix = MATRICES[kind]
    labels = ["from 0", "from 1", "filtered", "shuffled", "ids", "names"]
    for name, (header, index) in itertools.product(labels, [(True, False), (False, True)]):
        text = labelled(matrix, name, name).to_csv(header=header, index=index)
        assert outcome(text, matrix) in ("read", "asked"), text


def savetxt(matrix, **options):
    text = io.StringIO()
    np.savetxt(text, matrix, **options)
    return text.getvalue()


def numbered(matrix, first=1):
    return np.column_stack([np.arange(len(matrix)) + first, matrix])


def long_form(frame):
    return frame.rename_axis(index="ap_id", columns="ue_id").stack().rename("value").reset_index()


WRITERS = {
    "plain": lambda f: f.to_csv(header=False, index=False),
    "saved twice": lambda f: pd.read_csv(io.StringIO(f.to_csv())).to_csv(),
    "reset_index": lambda f: f.reset_index().to_csv(),
    "index last": lambda f: f.assign(ap_id=f.index).to_csv(index=False),
    "any ids": lambda f: f.set_axis([2.5, -1, 0]).rename_axis("APID").to_csv(),
    "id and name": lambda f: f.assign(name=["a", "b", "c"]).to_csv(),
    "to_string": lambda f: f.set_axis(range(4), axis=1).to_string(float_format="{:.9g}".format),
    "two levels of columns": lambda f: f.set_axis(
        pd.MultiIndex.from_product([[0, 1], [0, 1]], names=["bs", "antenna"]), axis=1
    ).to_csv(),
    "write.csv": lambda f: f.to_csv(quoting=2),
    "write.csv2": lambda f: f.to_csv(sep=";", decimal=","),
    "write.table": lambda f: f.to_csv(sep=" ", index_label=False),
    "writetable": lambda f: f.rename_axis("Row").to_csv(sep="\t"),
    "a title": lambda f: "Gains of 2024\n\n" + f.rename_axis("基站 ID").to_csv(),
    "savetxt": lambda f: savetxt(numbered(f.to_numpy())),
    "savetxt with names": lambda f: savetxt(f.reset_index().to_numpy(), header="id a b c d"),
    "a frame of numbers": lambda f: savetxt(np.vstack([range(5), numbered(f.to_numpy())])),
    "a row for each value": lambda f: long_form(f).to_csv(index=False),
    "stacked": lambda f: f.stack().to_csv(),
    "those rows numbered": lambda f: long_form(f).to_csv(),
    "sheet": lambda f: in_excel(f.map(str) if np.iscomplexobj(f) else f, startrow=2, startcol=2),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_other_ways_of_saving_a_matrix(writer):
    for kind in ("whole gains", "whole losses", "gains", "power ratios", "channels"):
        content = WRITERS[writer](labelled(MATRICES[kind], "filtered", "numbered"))
        assert outcome(content, MATRICES[kind]) == "read", content


@pytest.mark.slow
def test_a_matrix_without_labels_loses_nothing_and_raises_no_question():
    rng = np.random.default_rng(0)
    for _ in range(100):
        losses_db = rng.uniform(60, 140, rng.integers(1, 6, size=2))
        for matrix in (losses_db.round(), losses_db.round(1), -losses_db.round(), 94 - losses_db):
            assert outcome(savetxt(matrix, fmt="%.9g", delimiter=","), matrix) == "read", matrix
    for matrix in (np.eye(2), np.eye(3), np.array([[1, 0], [0.5, 0.25]]), np.ones((2, 3))):
        assert outcome(savetxt(matrix, fmt="%g"), matrix) == "read", matrix
    for text in ("BS,Relay\n-93,-80\n-70,-99\n", "BS,-93,-80\nRelay,-70,-99\n"):
        assert outcome(text, np.array([[-93, -80], [-70, -99]])) == "read"


@pytest.mark.parametrize("name", ["gains", "gains_pandas", "gains_id", "gains_pandas_index"])
def test_the_samples_give_the_clean_gains(name):
    np.testing.assert_allclose(gains_db(SAVED / f"{name}.csv"), GAINS_DB)


@pytest.mark.parametrize("spell", [str, str.upper])
def test_a_filtered_index_is_no_antenna(spell):
    found = opened(saved(spell((SAVED / "channel_filtered.csv").read_text())), **AS_CHANNELS)
    np.testing.assert_array_equal(found.batch(0, range(1)).draw(4).h[0, 0], CHANNEL)
    assert found.antenna_limit == 4


@pytest.mark.parametrize(
    ("content", "finding", "axes"),
    [
        ("3,-93,-80\n7,-70,-99\n9,-85,-75\n", "Column 0 .* holds 3, 7, 9", "bs,ue=1..2"),
        ("Kennung,ue1,ue2\n3,9,8\n7,7,4\n", "Column 0 .* titled 'Kennung'", "bs,ue=1..2"),
        ("foo,ue_a,ue_b\n7,9,8\n3,7,4\n", "Column 0 .* titled 'foo'", "bs,ue=1..2"),
        ("3,31,20\n7,1,14\n12,2,9\n", "Column 0 .* holds 3, 7, 12", "bs,ue=1..2"),
        ("1,12.5,7\n", "Column 0 .* holds 1", "bs,ue=1..2"),
        ("ue1,ue2,mean\n-93,-80,-86.5\n", "Column 2 .* titled 'mean'", "bs,ue=0..1"),
        ("0,1,2\n12,-5,7\n3,20,9\n", "Row 0 .* holds 0, 1, 2", "bs=1..2,ue"),
    ],
)
def test_what_could_be_either_is_asked_about_and_takes_both_answers(content, finding, axes):
    settings = AS_GAINS | {"noise_power": 1e-5}
    with pytest.raises(InputError, match=f"{finding}.*--accept index-like") as question:
        opened(saved(content), **settings)
    assert max(axes.split(","), key=len) in str(question.value)
    without = opened("m", **settings | {"axes": axes})
    whole = opened("m", **settings, accept="index-like")
    assert sum(whole.serves.shape) == sum(without.serves.shape) + 1


@pytest.mark.parametrize("kind", ["whole gains", "whole losses", "power ratios", "channels"])
def test_each_of_several_untitled_labels_and_a_last_row_of_ids_are_asked_about(kind):
    matrix = MATRICES[kind]
    assert outcome(savetxt(np.c_[[3, 3, 7], [1, 2, 1], matrix]), matrix) == "asked"
    assert outcome(savetxt(np.vstack([matrix, [3, 7, 12, 15]])), matrix) == "asked"


def test_whole_snrs_as_high_as_losses_are_data_and_a_long_index_of_losses_is_not():
    snrs_db = np.array([[35, 22, 31, 28], [18, 47, 55, 41], [27, 52, 44, 58]])
    assert outcome(savetxt(snrs_db, fmt="%d"), snrs_db) == "read"
    losses_db = np.tile(-GAINS_DB, (40, 1))
    assert outcome(savetxt(numbered(losses_db), fmt="%d"), losses_db) == "read"


def test_rising_losses_are_data_unless_they_are_consecutive_and_unlabelled():
    losses_db = np.array([[80, 91, 105], [120, 99, 85]])
    assert outcome(savetxt(losses_db, fmt="%d"), losses_db) == "read"
    assert outcome(savetxt([[101, 102, 103], *losses_db], fmt="%d"), losses_db) == "asked"
    assert outcome(pd.DataFrame(losses_db - 75).to_csv(), losses_db - 75) == "read"


def test_an_index_in_an_array_or_a_list_of_links_without_a_header_is_asked_about():
    np.save("g.npy", numbered(GAINS_DB))
    links = long_form(pd.DataFrame(GAINS_DB[:2] + 100)).to_csv(header=False, index=False)
    for file in ("g.npy", saved(links)):
        with pytest.raises(InputError, match=r"Column 0 .* may be an index"):
            gains_db(file)


@pytest.mark.parametrize(
    "content",
    [
        ",-93,-80\n-70,-99,-85\n",
        ",93,80\n70,99,85\n",
        "NA,-93\nNA,-80\n",
        "x,-9\n-7,-8\n",
        "#DIV/0!,-93\n-70,-80\n",
        "ue1,ue2\n-93,\n-70,\n",
    ],
)
def test_a_missing_value_is_no_corner_and_no_name(content):
    with pytest.raises(InputError, match=r"line 1: .* (is not a number|has no values)"):
        gains_db(saved(content))


@pytest.mark.parametrize("kind", ["whole gains", "whole losses", "gains", "channels"])
def test_a_first_row_that_lacks_its_name_is_no_second_header(kind):
    matrix = MATRICES[kind]
    frame = labelled(matrix, "names", "numbered").rename(index={"north": ""})
    assert outcome(frame.to_csv(), matrix) == "read"
    with pytest.raises(InputError, match=r"line 2: '' is not a number"):
        outcome(frame.set_axis(["", 2, 5]).to_csv(), matrix)
    two_levels = pd.MultiIndex.from_product([[0, 1], [0, 1]])
    assert outcome(pd.DataFrame(matrix, columns=two_levels).to_csv(), matrix) == "read"


def test_a_single_column_loses_no_value():
    with pytest.raises(InputError, match="line 3: a value is missing"):
        gains_db(saved(pd.DataFrame({"gain": [-93, np.nan, -80]}).to_csv(index=False)))
    assert outcome("gain\n－９３．５\n\n-80\n", np.array([[-93.5], [-80]])) == "read"


@pytest.mark.parametrize(
    "content",
    [
        "-93,5\n-80,25\n",
        "93,55\n101,72\n88,31\n",
        "13,01\n4,25\n",
        "-0,44\n37,32\n",
        "3,78e-11\n3,92e-10\n",
        "snr\n17,71\n10,27\n",
    ],
)
def test_a_column_with_decimal_commas_does_not_pass_for_two(content):
    settings = AS_GAINS | {"noise_power": 1e-3, "accept": "implausible-snr"}
    with pytest.raises(InputError, match=r"decimal comma.*decimal points.*--accept .*index-like"):
        opened(saved(content), **settings)
    settings["accept"] += ",index-like"
    assert opened("m", **settings).serves.shape[1] == 2


@pytest.mark.parametrize(
    "text", ["Losses\n93,71\n88,120\n", "17,21\n-10,27\n", "a,b\n13,01\n4,25\n"]
)
def test_two_columns_of_whole_numbers_stay_two(text):
    matrix = np.loadtxt(text.splitlines()[-2:], delimiter=",")
    assert outcome(text, matrix) == "read"


@pytest.mark.parametrize(
    ("name", "axes"), [("gains_id", "bs,ue=1..4"), ("gains_pandas", "bs=1..3,ue")]
)
def test_axes_that_passed_over_a_label_in_release_1_1_0_still_do(name, axes):
    np.testing.assert_allclose(gains_db(SAVED / f"{name}.csv", axes=axes), GAINS_DB)
    assert not opened(SAVED / f"{name}.csv", **AS_GAINS | {"axes": axes}).correction
    assert "index column" in opened(SAVED / f"{name}.csv", **AS_GAINS).correction


@pytest.mark.slow
def test_a_run_that_took_an_index_for_a_ue_is_not_extended():
    settings = AS_GAINS | {"channels": SAVED / "gains_id.csv", "schemes": "mrt", "no_ray": True}
    jtbf_dist.sweep(out="run", realizations=1, **settings)
    manifest = json.loads(Path("run/run.json").read_text())
    manifest["networks"][0]["reading"] = "1"  # as release 1.1.0 marked every table
    Path("run/run.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match=r"index column among them.*another --out"):
        jtbf_dist.sweep(out="run", realizations=2, **settings)


def test_labels_that_release_1_1_0_knew_are_no_correction():
    assert not opened(saved(pd.DataFrame(GAINS_DB + 0.5).to_csv()), **AS_GAINS).correction


@pytest.mark.parametrize(
    ("matrix", "settings", "cause"),
    [
        (-GAINS_DB, {}, r"\+116 dB.*--gains loss-db"),
        (-GAINS_DB, {"noise_power": "94dBm"}, r"\+116 dB"),
        (-GAINS_DB, {"gains": "linear"}, "--gains loss-db"),
        (10 ** (GAINS_DB / 10), {}, "--gains linear"),
        (10 ** (GAINS_DB / 10), {"gains": "loss-db"}, "--gains linear"),
        (GAINS_DB, {"noise_power": 1}, "SNR of -96 dB, which no radio link has. Check the noise"),
        (np.where(GAINS_DB == -85, 0, GAINS_DB), {}, r"one UE an SNR of \+94 dB.*no path"),
        (GAINS_DB + 94, {}, r"SNR of \+92 dB.*already divided"),
        (CHANNEL, AS_CHANNELS | {"gains": None, "noise_power": "-94dBm"}, r"\+9\d dB.*normalised"),
        (CHANNEL * 1e-5, AS_CHANNELS | {"gains": None}, "Check the noise"),
    ],
)
def test_a_level_that_no_radio_has_is_refused_with_its_likely_cause(matrix, settings, cause):
    np.save("m.npy", matrix)
    with pytest.raises(InputError, match=f"{cause}.*--accept implausible-snr"):
        opened("m.npy", **AS_GAINS | settings)
    assert (
        "no radio" in opened("m.npy", **AS_GAINS | settings, accept="implausible-snr").description
    )


@pytest.mark.slow
def test_gains_take_pilots_and_clusters():
    settings = AS_GAINS | {"serves": None, "cluster_size": 2, "pilots": 2, "schemes": "mrt"}
    run = jtbf_dist.sweep(
        channels=SAVED / "gains_id.csv", realizations=1, out="run", no_ray=True, **settings
    )
    found = run.replay(0)
    np.testing.assert_array_equal(found.serves.sum(axis=0), 2)
    assert not found.serves[GAINS_DB.argmin(axis=0)[1:], [1, 2, 3]].any()
    assert (found.error_std**2 < 10 ** ((GAINS_DB + 94) / 10)).all()


@pytest.mark.slow
def test_beams_are_designed_on_the_estimates_and_scored_on_the_true_channels():
    files = {"channels": SAVED / "estimate.mat", "true_channels": SAVED / "true.mat"}
    settings = AS_CHANNELS | {"axes": "realization,ue,antenna", "convention": "Hw"}
    run = jtbf_dist.sweep(schemes="zf", out="run", no_ray=True, **files, **settings)
    found = run.replay(1)
    estimate, true = (next(iter(read_workspace(it).variables.values())) for it in files.values())
    designed, received = (
        abs(it.read_whole()[1] @ found.beams[0].T) ** 2 for it in (estimate, true)
    )
    np.testing.assert_allclose(designed, np.diag(designed.diagonal()), atol=1e-9 * designed.max())
    sinr = received.diagonal() / (received.sum(axis=1) - received.diagonal() + 1)
    np.testing.assert_allclose(found.sinr_db, 10 * np.log10(sinr), atol=1e-4)


def test_losses_are_read_once_they_are_called_so():
    with pytest.raises(InputError, match="--gains loss-db"):
        gains_db(SAVED / "losses.csv")
    np.testing.assert_allclose(gains_db(SAVED / "losses.csv", gains="loss-db"), GAINS_DB)


def test_losses_under_a_title_that_an_index_could_have_are_data():
    losses = np.array([[93, 101], [110, 97], [88, 120]])
    assert outcome("BS,RIS\n93,101\n110,97\n88,120\n", losses) == "read"
    assert outcome("BS,a,b\n101,93,101\n102,110,97\n103,88,120\n", losses) == "read"

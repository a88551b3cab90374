"""Channels in the forms that other programs and other people store them in."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat, savemat

from jtbf_dist import InputError
from jtbf_dist.readers.channels import contents
from jtbf_dist.readers.channels.coefficients import Coefficients

H = np.random.default_rng(1).standard_normal((6, 2, 3, 4, 2)) @ [1, 1j]
AXES = "realization,bs,ue,antenna"
G = (np.arange(1, 25) + 1j * np.arange(24, 0, -1)).reshape((4, 3, 2), order="F")


@pytest.fixture
def opened(network):
    def open_file(channels, axes, **settings):
        plain = {"convention": "hHw", "noise_power": 1}
        return network(channels=channels, axes=axes, **plain | settings)

    return open_file


def everything(network):
    return network.batch(0, range(network.realization_limit)).draw(network.antenna_limit).h


def assert_holds(network, expected):
    np.testing.assert_array_equal(everything(network), expected, strict=True)


def cells(*entries):
    array = np.empty((1, len(entries)), dtype=object)
    for index, entry in enumerate(entries):
        array[0, index] = entry
    return array


def test_octaves_hdf5_has_the_axes_that_octave_shows(opened, samples):
    expected = loadmat(samples / "octave_v7.mat")["G"].T
    found = opened(samples / "octave_hdf5.mat", "antenna,ue,bs,realization", serves="all")
    assert_holds(found, expected)
    assert "G (4, 3, 2, 5) in octave_hdf5.mat" in found.description
    as_stored = opened(samples / "octave_hdf5.mat", AXES, variable="G/value", serves="all")
    assert_holds(as_stored, expected)


@pytest.mark.parametrize("name", ["octave_text.mat", "octave_zip.mat", "complex.csv"])
def test_text_files(opened, samples, name):
    h = everything(opened(samples / name, "antenna,ue"))
    assert h.shape == (1, 1, 3, 4)
    second = -1.5711 - 0.2649j if name == "complex.csv" else -0.44072160 - 0.73751314j
    assert h[0, 0, 1, 0] == pytest.approx(second)


@pytest.mark.parametrize("name", ["text.mat", "v7.mat", "hdf5.mat.gz"])
@pytest.mark.parametrize(
    ("variable", "axes", "expected"),
    [
        ("G", "antenna,ue,bs", G.T[None]),
        ("C", "bs,realization,antenna,ue", np.array([G.T, 2 * G.T, 3 * G.T])),
        ("C{:,2}", "bs,antenna,ue", 2 * G.T[None]),
        ("C{2,2:3}", "bs,antenna,ue", np.array([[2 * G.T[1], 3 * G.T[1]]])),
        ("C{1,3},C{4}", "bs,antenna,ue", np.array([[3 * G.T[0], 2 * G.T[1]]])),
        ("runs.H", "bs,antenna,ue", G.T[None]),
        ("runs(2).H, runs(1).H", "bs,antenna,ue", G.T[None, ::-1]),
    ],
)
def test_a_workspace_that_octave_saved(opened, samples, name, variable, axes, expected):
    aside = {"serves": "setup.S", "noise_power": None, "noise_variable": "setup.sigma2"}
    found = opened(samples / f"workspace_{name}", axes, variable=variable, **aside)
    assert_holds(found, expected / 0.5)
    assert found.serves.tolist() == [[True, True, False], [False, False, True]]


def test_a_skipped_variable_is_explained(opened, samples):
    why = r"H is skipped.*shape.*\(4, 2\).*\(4, 3\).*--variable"
    with pytest.raises(InputError, match=why):
        opened(samples / "ragged_cell.mat", "antenna,ue")
    with pytest.raises(InputError, match=r"H cannot be read as one array.*'C\{1\}'"):
        opened(samples / "ragged_cell.mat", "bs,antenna,ue", variable="H")
    np.savez("h.npz", H=np.array([H[0], H[0, 0]], dtype=object), pos=H[0, 0])
    with pytest.raises(InputError, match=r"H is skipped: Pickled.*--accept skipped-variables"):
        opened("h.npz", "ue,antenna")
    assert "H is skipped" in opened("h.npz", "ue,antenna", accept="skipped-variables").description


def test_one_entry_of_a_cell_array(opened, samples):
    found = opened(samples / "cell_by_nt.mat", "antenna,ue", variable="H{2}")
    assert_holds(found, loadmat(samples / "cell_by_nt.mat")["H"][0, 1].T[None, None])
    assert (found.antenna_limit, found.serves.shape) == (8, (1, 3))
    for variable, message in [("H{0}", "count from 1"), ("H{3}", "size"), ("H{1}(2)", "--axes")]:
        with pytest.raises(InputError, match=message):
            opened(samples / "cell_by_nt.mat", "antenna,ue", variable=variable)


@pytest.mark.parametrize("variable", ["bs0,bs1", "bs*"])
def test_a_list_of_variables_is_the_first_axis(opened, samples, variable):
    stored = np.load(samples / "per_bs.npz")
    found = opened(
        samples / "per_bs.npz", "bs,realization,ue,antenna", variable=variable, serves="all"
    )
    assert_holds(found, np.stack([stored["bs0"], stored["bs1"]], axis=1))


def test_two_real_variables_are_parts_unless_the_axes_count_them(opened):
    savemat("h.mat", {"a": H[0, 0].real, "b": H[0, 0].imag, "h1": H[0, 0].real, "h2": H[0, 1].real})
    assert_holds(opened("h.mat", "ue,antenna,bs", variable="a,b"), H[:1, :1])
    assert_holds(opened("h.mat", "ue,antenna", variable="h1,b"), H[:1, :1])
    listed = opened("h.mat", "bs,ue,antenna", variable="h1,h2", serves="all")
    assert_holds(listed, H[:1].real + 0j)


def test_a_list_of_files_is_the_first_axis(opened, samples):
    files = [samples / "bs0.npy", samples / "bs1.npy"]
    found = opened(files, "bs,realization,ue,antenna", serves="all")
    assert_holds(found, np.stack([np.load(file) for file in files], axis=1))
    with pytest.raises(InputError, match=r"shape is \(2, 5, 3, 4\).*counts the variables or files"):
        opened(files, "realization,ue,antenna")
    with pytest.raises(InputError, match="listed twice"):
        opened([files[0], files[0]], "bs,realization,ue,antenna")


def test_a_file_for_each_realization_in_the_order_of_their_numbers(opened):
    for index, h in enumerate(H):
        savemat(f"drop{5 * index}.mat", {"H": h, "S": np.ones((2, 3)), "noise": index + 1})
    assert_holds(opened("drop*.mat", AXES, serves="S"), H)
    assert_holds(opened("drop10.mat, drop0.mat", AXES, serves="S"), H[[2, 0]])
    with pytest.raises(InputError, match="noise differs between the 6 files"):
        opened("drop*.mat", AXES, serves="S", noise_power=None, noise_variable="noise")
    savemat("drop99.mat", {"H": H[0, :, :2], "S": np.ones((2, 3))})
    with pytest.raises(InputError, match=r"differ in shape, as \(2, 3, 4\) and \(2, 2, 4\)"):
        opened("drop*.mat", AXES, variable="H", serves="S")


def test_paths_are_summed(opened, samples):
    found = opened(samples / "cir.npz", "ue,bs,antenna,path", variable="a", serves="all")
    response = np.load(samples / "cir.npz")["a"].sum(axis=-1).swapaxes(0, 1)[None]
    np.testing.assert_allclose(everything(found), response)
    assert "summed over 6 paths" in found.description


def test_links_may_differ_in_their_number_of_paths(opened):
    links = cells(H[:1, 0, 0].T, H[:3, 0, 1].T, H[:2, 0, 2].T)
    savemat("h.mat", {"links": links})
    sums = [H[0, 0, 0], H[:3, 0, 1].sum(axis=0), H[:2, 0, 2].sum(axis=0)]
    np.testing.assert_allclose(everything(opened("h.mat", "ue,antenna,path"))[0, 0], sums)
    with pytest.raises(InputError, match="only along an axis named path"):
        opened("h.mat", "ue,antenna,realization")


def test_ues_split_by_cell(opened, samples):
    stored = loadmat(samples / "ue_in_cell.mat")["channel"]
    found = opened(samples / "ue_in_cell.mat", "antenna,ue,cell,bs")
    assert_holds(found, stored.T.reshape(1, 3, 6, 4))
    np.testing.assert_array_equal(found.serves, np.arange(3)[:, None] == [0, 0, 1, 1, 2, 2])
    assert opened(samples / "ue_in_cell.mat", "antenna,ue,cell,bs", serves="all").serves.all()
    last_two = opened(samples / "ue_in_cell.mat", "antenna,ue,cell=1..2,bs")
    np.testing.assert_array_equal(last_two.serves, np.arange(3)[:, None] == [1, 1, 2, 2])


def test_bss_split_by_cell(opened):
    np.save("h.npy", H.reshape(3, 2, 2, 3, 4))
    found = opened("h.npy", "bs,bs_cell,cell,ue,antenna")
    assert_holds(found, H.reshape(3, 2, 6, 4).swapaxes(0, 1).reshape(1, 6, 6, 4))
    np.testing.assert_array_equal(found.serves, np.kron(np.eye(2), np.ones((3, 3))))


@pytest.mark.parametrize(
    ("text", "ues"), [("0..4", range(5)), ("2-3", [2, 3]), ("7+0..1", [7, 0, 1])]
)
def test_a_range_of_an_axis(opened, samples, text, ues):
    found = opened(samples / "eight_ues.npy", f"realization=1..4,antenna,ue={text}")
    assert_holds(found, np.load(samples / "eight_ues.npy")[1:, None, :, ues].swapaxes(2, 3))
    assert "4 of the 5 along realization" in found.description
    assert f"{len(ues)} of the 8 along ue" in found.description


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("realization,ue,antenna,antenna", "ue_antenna, or write 0"),
        ("realization,ue,rx_antenna,antenna", "'rx_antenna'. Choose"),
        ("patch,ue,0,antenna", "'patch'. Did you mean 'path'"),
        ("realization,ue[0:2],0,antenna", "includes both ends"),
        ("realization,ue=0:2,0,antenna", "both ends included"),
        ("realization,ue:2,0,antenna", "ue=0..1"),
        ("realization,ue=0..3,0,antenna", "index 3 of an axis of size 3"),
        ("realization,ue=0..1+1,0,antenna", "each index once"),
        ("realization,ue,cell,antenna", "cell but no bs"),
        ("realization,cell,bs,antenna", "Say which of the 2 BSs"),
    ],
)
def test_axes_that_cannot_be_read(opened, samples, axes, message):
    with pytest.raises(InputError, match=message):
        opened(samples / "two_antenna_ue.npy", axes)


def test_an_index_is_told_in_the_opening_line(opened, samples):
    found = opened(samples / "two_antenna_ue.npy", "realization,ue,1,antenna")
    assert_holds(found, np.load(samples / "two_antenna_ue.npy")[:, None, :, 1])
    assert "Only part" in found.description and "index 1" in found.description


def test_gains_are_refused_as_channels_and_get_fading_as_gains(opened, samples):
    file = samples / "gain_db.mat"
    with pytest.raises(InputError, match=r"all negative.*--gains db.*--accept real-channels"):
        opened(file, "antenna,ue")
    gain = 10 ** (loadmat(file)["gainOverNoisedB"] / 10)
    assert "real channels" in opened(file, "antenna,ue", accept="real-channels").description

    found = opened(file, "bs,ue", gains="db", serves="all", noise_power=4, convention=None)
    assert (found.realization_limit, found.antenna_limit) == (None, None)
    drawn = found.batch(3, range(2000)).draw(8)
    np.testing.assert_allclose(drawn.link_std**2, np.broadcast_to(gain / 4, (2000, 6, 3)))
    fading = drawn.h / drawn.link_std[..., None]
    np.testing.assert_allclose(np.mean(abs(fading) ** 2, axis=(0, 3)), 1, atol=0.035)
    assert np.mean(abs(fading) ** 4) == pytest.approx(2, abs=0.04)  # Rayleigh's
    assert abs(np.mean(fading * drawn.unit_error.conj())) < 0.01
    np.testing.assert_array_equal(found.batch(3, range(5, 9)).draw(2).h, drawn.h[5:9, ..., :2])


def test_gains_over_the_noise_may_reach_above_0_db(opened):
    np.save("g.npy", np.arange(-40.0, 2).reshape(7, 6))
    with pytest.raises(InputError, match="nearly all negative"):
        opened("g.npy", "antenna,ue")
    np.save("h.npy", H[0, 0].real)
    assert "add --gains" in opened("h.npy", "ue,antenna").description


@pytest.mark.parametrize("form", ["db", "loss-db", "linear"])
def test_drops_of_gains(opened, form):
    gain = 1e-5 * abs(H[..., 0]) ** 2
    level_db = 10 * np.log10(gain)
    np.save("g.npy", {"db": level_db, "loss-db": -level_db, "linear": gain}[form])
    with pytest.raises(InputError, match="--accept real-channels"):
        opened("g.npy", "realization,ue,antenna")
    found = opened("g.npy", "drop,bs,ue", gains=form, serves="all", realizations_per_drop=4)
    assert (found.realization_limit, found.realizations_per_drop) == (24, 4)
    link_std = found.batch(0, range(3, 24)).draw(1).link_std
    np.testing.assert_allclose(link_std**2, gain.repeat(4, axis=0)[3:])


@pytest.mark.parametrize(
    ("array", "axes", "form", "message"),
    [
        (H[0, 0], "bs,ue", "db", "Leave --gains out"),
        (H[0, 0].real, "ue,antenna", "db", "no antenna axis"),
        (H[0, 0].real, "bs,ue", "linear", "negative values"),
        (-abs(H[0, 0]), "bs,ue", "loss-db", "Use --gains db"),
    ],
)
def test_what_cannot_be_gains(opened, array, axes, form, message):
    np.save("g.npy", array)
    with pytest.raises(InputError, match=message):
        opened("g.npy", axes, gains=form, serves="all")


def test_blocked_users_are_counted_and_can_be_left_out(opened, samples):
    file, axes = samples / "blocked_users.npy", "realization*ue:4,0,antenna,0"
    said = opened(file, axes).description
    assert all(part in said for part in ("no channel", "2 of 12", "2 of 3 realizations"))
    assert "--skip-blocked-ues" in said
    found = opened(file, axes, skip_blocked_ues=True)
    assert_holds(found, np.delete(np.load(file), [1, 6], axis=0)[:8].reshape(2, 1, 4, 8))
    assert "no channel: 2 of 12 UEs" in found.description
    assert "the first 8 of the 10 UEs" in found.description


def test_a_ue_that_is_always_blocked_goes_and_so_does_a_drop_in_which_one_is(opened):
    h = H.copy()
    h[:, 1, 1] = h[3, 0, 0] = 0  # on their serving links only
    np.save("h.npy", h)
    settings = {"serves": "0,1,1", "skip_blocked_ues": True, "realizations_per_drop": 2}
    found = opened("h.npy", AXES, **settings)
    assert_holds(found, h[[0, 1, 4, 5]][:, :, [0, 2]])
    np.testing.assert_array_equal(found.serves, np.eye(2))
    assert "UEs [1]" in found.description and "2 of the file's 6" in found.description


@pytest.mark.parametrize(
    "settings",
    [
        {"noise_power": "-124 dBW"},
        {"noise_power": f"{10**-12.4}W"},
        {"noise_variable": "sigma2:W"},
        {"noise_variable": "N0_dBm dBm"},
        {"noise_variable": "each"},
    ],
)
def test_noise_in_other_units_and_from_a_variable(opened, settings):
    np.savez("h.npz", H=H / 1e5, sigma2=10**-12.4, N0_dBm=[[-94]], each=np.full(3, 10**-9.4))
    found = opened("h.npz", AXES, variable="H", serves="all", **{"noise_power": None} | settings)
    np.testing.assert_allclose(everything(found), H * 10**-0.3)


def test_noise_that_differs_between_ues_or_has_no_clear_unit(opened):
    np.savez("h.npz", H=H, each=[1, 4, 16], noise_dB=3, level=-94)
    settings = {"variable": "H", "serves": "all", "noise_power": None}
    assert_holds(opened("h.npz", AXES, noise_variable="each", **settings), H / [[1], [2], [4]])
    for name, message in [("noise_dB", "not in mW"), ("level", "level:dBm"), ("H", "one real")]:
        with pytest.raises(InputError, match=message):
            opened("h.npz", AXES, noise_variable=name, **settings)


def lines(template, separator=",", first=lambda row: ""):
    return "".join(
        first(n) + separator.join(template.format(z.real, z.imag) for z in row) + "\n"
        for n, row in enumerate(H[0, 0].tolist())
    )


LONG = [f"{u},{a},{z.real},{z.imag}\n" for (u, a), z in np.ndenumerate(H[0, 0])]
TABLES = {
    "MATLAB": lines("{}{:+}i"),
    "numpy.savetxt": "# made up\n" + lines(" ({:.18e}{:+.18e}j)", " "),
    "pandas": ",0,1,2,3\n" + lines("({}{:+}j)", first=lambda n: f"{n},"),
    "pandas with no index": "0,1,2,3\n" + lines("({}{:+}j)"),
    "names": "ue,a,b,c,d\n" + lines("{}{:+}i", first=lambda n: f"UE {n},"),
    "decimal commas": lines("{}{:+}i", ";").replace(".", ","),
    "spaced": lines("{} + {}i", "   ").replace("+ -", "- "),
    "pairs": lines("({},{})", " "),
    "columns of parts": "re0,im0,re1,im1,re2,im2,re3,im3\n" + lines("{},{}"),
    "a row for each": "ue,antenna,Real,Imag\n" + "".join(reversed(LONG)),
    "a row of units": "ue,antenna,re,im\n-,-,V,V\n" + "".join(LONG),
    "one column of values": "UE,Antenna ID,h\n"
    + "".join(f"{u},{a},{z}\n" for (u, a), z in np.ndenumerate(H[0, 0])),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", TABLES)
def test_tables_of_complex_numbers(opened, form, encoding):
    Path("h.csv").write_text(TABLES[form], encoding, newline="\r\n")
    assert_holds(opened("h.csv", "ue,antenna"), H[:1, :1])


def test_a_row_for_each_gain(opened):
    Path("g.csv").write_text("bs,ue,gain\n0,0,-20\n0,1,0\n1,1,20\n1,0,-40\n")
    drawn = opened("g.csv", "bs,ue", gains="db", serves="all").batch(0, range(1)).draw(1)
    np.testing.assert_allclose(drawn.link_std, [[[0.1, 1], [0.01, 10]]])
    with pytest.raises(InputError, match=r"columns bs, ue.*--axes has ue.*order"):
        opened("g.csv", "ue,bs", gains="db", serves="all")


@pytest.mark.parametrize(("form", "separator"), [("MATLAB", ","), ("pairs", " ")])
def test_a_sheet_of_complex_numbers(opened, form, separator):
    book = openpyxl.Workbook()
    for line in TABLES[form].splitlines():
        book.active.append(line.split(separator))
    book.save("h.xlsx")
    assert_holds(opened("h.xlsx", "ue,antenna"), H[:1, :1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLES["MATLAB"] + "1,2\n", "line 4: this is not a row of 4"),
        (TABLES["MATLAB"].replace("i,", "x,", 1), "line 1: .* is not a number"),
        (TABLES["a row for each"].replace(LONG[3], ""), "one row for each combination"),
        ("# name: H\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n", "cut short"),
        ("Octave-1-L\0", "save -v7"),
        ("Dear all,\nhere are the channels.\n", "nor a table of numbers"),
        ("re,im\n0.5,(0.25)\n", r"line 2: '\(0.25\)' is not a number"),
        ("(0.5),0.25\n(1),0.75\n", r"line 1: '\(0.5\)' is not a number"),
        ("ue,antenna,re\n0,0,0.5\n0,1,0.25\n", "line 1: these names do not pair"),
        ("ue,antenna,re,im\n0,0,0.5,\n0,1,0.25,\n", "line 1: these names do not pair"),
    ],
    ids=range(10),
)
def test_text_that_cannot_be_read(opened, content, message):
    Path("h.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        opened("h.txt", "ue,antenna")


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat"])
def test_a_compressed_file(opened, name):
    np.save("h.npy", H)
    np.savez("h.npz", H=H)
    savemat("h.mat", {"H": H})
    Path("h.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
    with zipfile.ZipFile("h.zip", "w") as archive:
        archive.write(name)
    for packed in ("h.gz", "h.zip"):
        assert_holds(opened(packed, AXES, serves="all"), H)


def test_a_torch_file_is_refused_with_the_line_that_converts_it(opened):
    with zipfile.ZipFile("h.bin", "w") as archive:
        archive.writestr("h/data.pkl", b"\x80\x02")
    with pytest.raises(InputError, match=r"(?s)pickle.*numpy.save\('h.npy', torch.load\("):
        opened("h.bin", AXES)


@pytest.mark.filterwarnings("error")
def test_a_file_from_python_2_draws_no_warning(opened, samples):
    stored = np.frombuffer((samples / "python2.npy").read_bytes()[-192:], np.complex128)
    assert_holds(opened(samples / "python2.npy", "ue,antenna"), stored.reshape(1, 1, 3, 4))


def test_scenarios_that_share_a_file_open_and_scan_it_once(opened, monkeypatch):
    np.save("h.npy", H)
    opened("h.npy", AXES, serves="all")
    counts, read = [], Coefficients.as_stored
    monkeypatch.setattr(contents, "read_workspace", None)
    monkeypatch.setattr(Coefficients, "as_stored", lambda c, r: counts.append(len(r)) or read(c, r))
    opened("h.npy", AXES, serves="all", noise_power=2)
    assert set(counts) == {1}  # the trial problem's realization

"""Channel files in each format: what is read from them, and what is refused."""

import json
import os
import pickle
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from jtbf_dist import InputError, RunError
from jtbf_dist.network.factory import open_network
from jtbf_dist.study.config import make_study

AXES = "realization,bs,ue,antenna"
H = np.random.default_rng(0).standard_normal((6, 2, 3, 4, 2)) @ [1, 1j]
PLAIN = {"axes": AXES, "convention": "hHw", "noise_power": 1, "serves": "all"}


def save_mat73(path, variables):
    """As MATLAB does: a text header, reversed axes, records for complex, references for cells."""

    def put(group, name, value):
        if isinstance(value, dict):
            struct = group.create_group(name)
            return [put(struct, field, item) for field, item in value.items()]
        if isinstance(value, str):
            data, kind = np.array([[ord(letter)] for letter in value], np.uint16), "char"
        elif value.dtype == object:
            store = group.file.require_group("#refs#")
            references = [put(store, str(len(store)), item).ref for item in value.flat]
            data, kind = np.array(references, h5py.ref_dtype).reshape(value.shape).T, "cell"
        else:
            data, kind = (
                np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag"),
                "double",
            )
        dataset = group.create_dataset(name, data=data)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_npy(path, variables):
    with Path(path).open("wb") as file:
        np.save(file, variables["H"])


SAVERS = {
    "h.npy": save_npy,
    "fortran.NPY": lambda path, variables: save_npy(path, {"H": np.asfortranarray(variables["H"])}),
    "h.npz": lambda path, variables: np.savez(path, **variables),
    "zipped.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_mat73,
    "h.h5": save_hdf5,
}


@pytest.fixture
def saved(network):
    def save_and_open(name, variables, **settings):
        SAVERS[name](name, variables)
        return network(channels=name, **PLAIN | settings)

    return save_and_open


def everything(network):
    return network.batch(0, range(network.realization_limit)).draw(network.antenna_limit).h


def sionna(h):
    """(batch, receiver, its antenna, transmitter, its antenna, symbol, subcarrier)."""
    wanted = h.reshape(2, 3, 2, 3, 4).transpose(0, 3, 2, 4, 1)[:, :, None, :, :, None]
    return np.concatenate([0 * wanted, wanted], axis=2)


FORMS = {
    AXES: H,
    "Antennas, UE, BS, Realisation": H.T,
    "subcarrier,ue,bs,antenna": H.swapaxes(1, 2)[None, :, :, None],
    "realization,ue,bs:2*antenna": H.swapaxes(1, 2).reshape(6, 3, 8),
    "realization,ue,antenna:4*bs": H.transpose(0, 2, 3, 1).reshape(6, 3, 8),
    "realization,complex,bs,ue,antenna": np.stack([H.real, H.imag], axis=1),
    "realization,bs,ue,complex*antenna": np.concatenate([H.real, H.imag], axis=-1),
    "batch,ue,1,bs,antenna,time,subcarrier": sionna(H),
    "bs,realization*ue:3,0,antenna": np.hstack([H.swapaxes(0, 1).reshape(2, 18, 1, 4)] * 2)[:, :20],
}


@pytest.mark.parametrize("axes", FORMS)
@pytest.mark.parametrize("name", SAVERS)
def test_every_format_and_form_gives_the_same_channels(saved, name, axes):
    if name == "v73.mat" and "complex" in axes:
        name = "h.h5"  # the writer above stores every array as complex
    network = saved(name, {"H": FORMS[axes]}, axes=axes)
    np.testing.assert_array_equal(everything(network), H)
    np.testing.assert_array_equal(network.batch(0, range(2, 5)).draw(3).h, H[2:5, ..., :3])


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])
def test_a_matlab_workspace_with_structs_cells_and_a_dropped_axis(saved, name):
    cells = np.empty((2, 3), dtype=object)
    for bs, ue in np.ndindex(2, 3):
        cells[bs, ue] = H[:, bs, ue].T
    workspace = {"note": "text", "one": H[0].T, "C": cells, "run": {"data": {"H": H}}}
    with pytest.raises(InputError, match=r"(?s)--variable.*run.data.H  \(6, 2, 3, 4\)") as error:
        saved(name, workspace)
    assert "note" not in str(error.value)
    for variable, axes, expected in [
        ("run.data.H", AXES, H),
        ("C", "bs,ue,antenna,realization", H),
        ("one", "antenna,ue,bs,realization", H[:1]),
    ]:
        network = saved(name, workspace, variable=variable, axes=axes)
        np.testing.assert_array_equal(everything(network), expected)


def test_a_struct_array_and_its_entries_in_version_7_3(network):
    cells = np.empty((1, 2), dtype=object)
    cells[0, 0], cells[0, 1] = H[:, 0], H[:, 1]
    save_mat73("h.mat", {"bs": {"H": cells}})
    with h5py.File("h.mat", "r+") as file:
        del file["bs/H"].attrs["MATLAB_class"]  # which is what sets it apart from a cell array
    both = network(channels="h.mat", **PLAIN | {"axes": "bs,realization,ue,antenna"})
    np.testing.assert_array_equal(everything(both), H)
    one = network(channels="h.mat", variable="bs(2).H", **PLAIN | {"axes": "time,ue,antenna"})
    np.testing.assert_array_equal(everything(one), H[:, 1:])


def test_a_deepmimo_struct_of_users(saved):
    users = np.empty((1, 18), dtype=object)
    users[0] = [{"channel": h[None, :, None]} for h in H[:, 0].reshape(18, 4)]
    network = saved("v5.mat", {"set": {"user": users}}, axes="realization*ue:3,antenna")
    np.testing.assert_array_equal(everything(network), H[:, :1])


def test_the_subcarriers_of_a_drop_stay_together(saved):
    by_subcarrier = H.reshape(2, 3, 2, 3, 4).transpose(3, 2, 4, 1, 0)
    network = saved("v5.mat", {"H": by_subcarrier}, axes="ue,bs,antenna,subcarrier,time")
    np.testing.assert_array_equal(everything(network), H)
    assert network.realizations_per_drop == 3
    assert saved("h.npy", {"H": H}, axes="subcarrier,bs,ue,antenna").realizations_per_drop == 1


def test_missing_axes_and_separate_parts(saved):
    parts = {"g/H_re": H[0, 0].real, "g/H_im": H[0, 0].imag}
    network = saved("h.h5", parts, variable="g/H_re,/g/H_im", axes="ue,antenna", serves=None)
    np.testing.assert_array_equal(everything(network), H[:1, :1])
    with pytest.raises(InputError, match="g/H_im looks like its other part"):
        saved("h.h5", parts, variable="g/H_re", axes="ue,antenna")


def test_convention_noise_and_single_precision(saved):
    physical = (1e-7 * H).astype(np.complex64)
    network = saved("h.npy", {"H": physical}, convention="H w", noise_power="-140 dBm")
    beam = np.array([1, 2j, -3, 1 + 1j])
    np.testing.assert_allclose(everything(network).conj() @ beam, H @ beam, atol=1e-5)


def test_how_the_error_scales(saved):
    def draw(nt, start=0, **settings):
        variables = {"H": H, "std": np.abs(H[..., 0])}
        network = saved("h.npz", variables, variable="H", noise_power=4, **settings)
        return network.batch(1, range(start, 6)).draw(nt)

    np.testing.assert_allclose(draw(2).link_std, np.linalg.norm(H, axis=-1) / 2 / 2)
    np.testing.assert_array_equal(draw(2, csi_error_scale="absolute").link_std, 0.5)
    np.testing.assert_allclose(draw(2, csi_error_scale="std").link_std, np.abs(H[..., 0]) / 2)
    np.testing.assert_array_equal(draw(2, start=3).unit_error, draw(4).unit_error[3:, ..., :2])


@pytest.mark.parametrize("name", ["h.npz", "v5.mat", "h.h5"])
def test_a_file_that_describes_itself_needs_no_other_setting(network, name):
    settings = json.dumps(PLAIN | {"variable": "h"})
    SAVERS[name](name, {"h": H, "true_h": 2 * H, "jtbf_settings": settings})
    opened = network(channels=name)
    np.testing.assert_array_equal(everything(opened), H)
    assert "true_h" not in opened.description


MATRIX = np.array([[1, 1, 0], [1, 1, 1]], dtype=bool)


@pytest.mark.parametrize("serves", ["0+1, 0+1, 1", ["0+1", "1+0", 1], "S", MATRIX])
def test_who_serves_whom(saved, serves):
    network = saved("v5.mat", {"H": H, "S": MATRIX}, variable="H", serves=serves)
    np.testing.assert_array_equal(network.serves, MATRIX)
    assert network.cell_of_ue.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("array", "settings", "message"),
    [
        (H, {"axes": None}, r"(?s)--axes.*H  \(6, 2, 3, 4\)"),
        (H, {"convention": None, "noise_power": None}, "(?s)--convention.*--noise-power"),
        (H, {"convention": "transposed"}, "'hHw' or 'Hw'"),
        (H, {"noise_power": -94}, "--noise-power cannot be -94.*-94dBm"),
        (H, {"variable": "h"}, "Did you mean 'H'"),
        (H, {"variable": "H,H"}, "names a variable twice"),
        (H, {"axes": "realization,ue,antenna"}, "names 3 axes"),
        (H[0], {}, "names 4 axes"),
        (H[:1, :, :1], {"axes": "bs,ue,antenna"}, "Name every axis"),
        (H, {"axes": "realization,bs,ue,antena"}, "Did you mean 'antenna'"),
        (H, {"axes": "realization,ue,ue,antenna"}, "ue twice"),
        (H, {"axes": "realization,2,ue,antenna"}, "index 2 of an axis of size 2"),
        (H[:, 0], {"axes": "realization,ue,bs*antenna"}, "all sizes but one"),
        (H[:, 0], {"axes": "realization,ue,bs:3*antenna"}, "a multiple of 3"),
        (H.real, {"axes": "realization,bs,ue,complex"}, "needs 2 entries"),
        (np.ones((300, 4)), {"axes": "ue,antenna"}, "300 UEs"),
        (H, {"serves": None}, "--serves all"),
        (H, {"serves": "1,1,2"}, "count from 0"),
        (H, {"serves": "0,1"}, "each of the 3 UEs"),
        (H, {"serves": "0,,1"}, "UE 1 no BS"),
        (H, {"serves": [[1, 1, 0], [0, 0, 1]]}, "true and false"),
        (H, {"nt": 5}, "file has 4"),
        (H, {"realizations": 7}, "file has 6"),
        (H, {"shadowing_db": 3}, "no effect with a channel file"),
        (H, {"csi_error_scale": "H"}, r"\(6, 2, 3\)"),
        (np.where(H[4, 1, 2, 3] == H, np.nan, H), {}, "realization 4 .* BS 1 to UE 2"),
    ],
)
def test_nothing_is_guessed(saved, array, settings, message):
    with pytest.raises(InputError, match=message):
        saved("h.npz", {"H": array}, **settings)


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_that_is_cut_short_gets_a_message(network, name):
    SAVERS[name](name, {"H": H})
    os.truncate(name, Path(name).stat().st_size - 200)
    with pytest.raises(InputError, match="damaged or cut short"):
        network(channels=name, **PLAIN)


class Tripwire:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled(saved, network):
    objects = np.array([Tripwire()])
    with pytest.raises(InputError, match="Pickled objects"):
        saved("h.npy", {"H": objects})
    Path("h.pkl").write_bytes(pickle.dumps(Tripwire()))
    with pytest.raises(InputError, match="is a pickle"):
        network(channels="h.pkl")
    np.testing.assert_array_equal(everything(saved("h.npz", {"H": H, "extra": objects})), H)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("name", ["h.npy", "fortran.NPY", "h.npz", "v73.mat", "h.h5"])
def test_a_task_gets_only_its_slice_and_the_file_is_not_loaded_whole(saved, name):
    large = np.arange(40_000 * 24).reshape(-1, 2, 3, 4) * 1e-6j
    scenario = saved(name, {"H": large}, realizations=1).scenario
    open_network.cache_clear()
    tracemalloc.start()
    batch = pickle.dumps(open_network(scenario).batch(0, range(30_000, 30_010)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    Path(name).unlink()
    assert peak_bytes < large.nbytes / 10
    assert len(batch) < 2 * large[:10].nbytes
    np.testing.assert_array_equal(pickle.loads(batch).draw(4).h, large[30_000:30_010])


def test_the_contents_and_not_the_path_identify_a_file(saved):
    network = saved("h.npy", {"H": H})
    np.save("copy.npy", H)
    assert (
        make_study(channels="copy.npy", **PLAIN).scenario.file_hashes()
        == network.scenario.file_hashes()
    )
    os.utime("h.npy", (0, 0))
    np.testing.assert_array_equal(everything(network), H)

    np.save("h.npy", 2 * H)
    assert (
        make_study(channels="h.npy", **PLAIN).scenario.file_hashes()
        != network.scenario.file_hashes()
    )
    with pytest.raises(RunError, match="has changed"):
        everything(network)
    with pytest.raises(InputError, match="has changed"):
        open_network(network.scenario)

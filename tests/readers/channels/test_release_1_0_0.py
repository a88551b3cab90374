"""A network says whether release 1.0.0 read its channel file differently, and how."""

import numpy as np
import pytest
from scipy.io import savemat

PLAIN = {"convention": "hHw", "noise_power": 1, "serves": "all"}


def test_octaves_hdf5_was_reversed_unless_its_dataset_is_named(network, samples):
    settings = {"channels": samples / "octave_hdf5.mat"} | PLAIN
    assert "reverse" in network(axes="antenna,ue,bs,realization", **settings).correction
    assert not network(variable="G/value", axes="realization,bs,ue,antenna", **settings).correction


@pytest.mark.parametrize(
    ("file", "variable", "axes", "was_misread"),
    [
        ("h.mat", "h1,h2", "bs,ue,antenna", True),
        ("h.mat", "h1,h2", "ue,antenna", False),  # still a real and an imaginary part
        ("h.mat", "h1,h2,h3", "bs,ue,antenna", False),
        ("h.mat", "h1,z", "bs,ue,antenna", False),
        ("h.npz", "h1,h2", "bs,ue,antenna", False),
    ],
)
def test_a_list_of_two_real_mat_variables_was_taken_for_parts(
    network, file, variable, axes, was_misread
):
    h1, h2, h3 = np.random.default_rng(0).standard_normal((3, 3, 4))
    variables = {"h1": h1, "h2": h2, "h3": h3, "z": h1 + 1j * h2}
    savemat("h.mat", variables)
    np.savez("h.npz", **variables)
    correction = network(channels=file, variable=variable, axes=axes, **PLAIN).correction
    assert "imaginary part" in correction if was_misread else not correction

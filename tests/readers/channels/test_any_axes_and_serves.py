"""--axes and --serves as Hypothesis writes them: the right channels, or a message."""

from contextlib import suppress

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from mistyping import mistyped
from numpy.testing import assert_array_equal

from jtbf_dist import InputError

ROLES = ("realization", "bs", "ue", "antenna")
PLAIN = {"axes": ",".join(ROLES), "convention": "hHw", "noise_power": 1, "serves": "all"}


def distinct_channels(shape):
    return (1 + np.arange(np.prod(shape))).reshape(shape) * (1 + 2j)


def opened(network, variables, **settings):
    np.savez("h.npz", **variables)
    return network(channels="h.npz", variable="H", **PLAIN | settings)


def everything(network):
    return network.batch(0, range(network.realization_limit)).draw(network.antenna_limit).h


@given(data=st.data(), shape=st.tuples(*[st.integers(1, 3)] * 4), conjugate=st.booleans())
def test_any_order_and_stacking_of_axes_comes_back(network, data, shape, conjugate):
    h = distinct_channels(shape)
    stored, names = h.conj() if conjugate else h, list(ROLES)
    if data.draw(st.booleans(), "parts stored apart"):
        stored, names = np.stack([stored.real, stored.imag], axis=-1), [*names, "complex"]
    if index := data.draw(st.sampled_from(["", "0", "1"]), "one index of a further axis"):
        stored = np.stack([stored if index == at else -stored for at in "01"], axis=-1)
        names.append(index)
    order = data.draw(st.permutations(range(len(names))), "order")
    stored, names = stored.transpose(order), [names[axis] for axis in order]
    if (axis := data.draw(st.integers(0, len(names) - 1), "stacked on the one before")) > 0:
        size = "" if names[axis - 1] == "complex" else f":{stored.shape[axis - 1]}"
        names[axis - 1 : axis + 1] = [f"{names[axis - 1]}{size}*{names[axis]}"]
        stored = stored.reshape(*stored.shape[: axis - 1], -1, *stored.shape[axis + 1 :])
    convention = "Hw" if conjugate else "hHw"
    found = opened(network, {"H": stored}, axes=",".join(names), convention=convention)
    assert_array_equal(everything(found), h, strict=True)


@given(
    serves=arrays(bool, st.tuples(st.integers(1, 12), st.integers(1, 4))),
    form=st.sampled_from(["list", "spaced list", "variable", "matrix"]),
)
def test_any_serving_matrix_comes_back(network, serves, form):
    serves[-1] |= ~serves.any(axis=0)
    serves[0, 0] = True  # a list that never names BS 0 is refused
    listed = ",".join("+".join(map(str, np.flatnonzero(ue))) for ue in serves.T)
    spaced = listed.replace(",", ", ").replace("+", " + ")
    typed = {"list": listed, "spaced list": spaced, "variable": "S", "matrix": serves.tolist()}
    variables = {"H": distinct_channels((2, *serves.shape, 2)), "S": serves.astype(float)}
    assert_array_equal(opened(network, variables, serves=typed[form]).serves, serves, strict=True)


H = distinct_channels((4, 2, 3, 4))
AXES = (
    "realization,bs,ue,antenna",
    "time,complex,ue,bs:2*antenna",
    "subcarrier*ue:2,1,bs,antenna",
    "0:2*sample,bs,ue,antenna",
)


@given(axes=mistyped(st.sampled_from(AXES)) | st.text())
def test_any_axes_give_channels_of_the_file_or_a_message(network, axes):
    with suppress(InputError):
        found = everything(opened(network, {"H": H.real}, axes=axes))
        assert np.isin(found.real, H.real).all()
        assert len(np.unique(found)) == found.size


@given(
    serves=mistyped(st.sampled_from(["0,1,1", "0+1,0+1,1", "[0, 1, 0]", "all", "S"])) | st.text()
)
@example(serves="0,1," + "9" * 5000)
def test_any_serves_give_each_ue_a_bs_or_a_message(network, serves):
    with suppress(InputError):
        found = opened(network, {"H": H, "S": np.ones((2, 3))}, serves=serves).serves
        assert found.shape == (2, 3)
        assert found.any(axis=0).all()

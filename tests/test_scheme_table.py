"""The manual's table of which scheme supports what agrees with the registry and with `solve`."""

import re
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from jtbf_dist import InputError, solve
from jtbf_dist.beamforming.registry import COMMON_TARGET, SCHEMES, SUM_RATE
from jtbf_dist.solvers.conic import cvxpy_model

PAGE = Path(__file__).parents[1] / "docs/reference/schemes.md"
# (realization, BS, UE, UE antenna, antenna). The two UEs' clusters overlap in the middle BS.
CHANNELS = np.random.default_rng(0).normal(size=(3, 3, 2, 2, 4)).view(complex)
SERVES = np.array([[True, False], [True, True], [False, True]])
ERROR_VARIANCE = 0.01


def documented():
    """Return the first table's rows, as {scheme: {column: entry}}."""
    table = re.search(r"^\| Scheme .*?\n\n", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE)[0]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table.strip().splitlines()
    )
    return {row[0].split("`")[1]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def differ(one, other):
    return not np.allclose(one.beams, other.beams, rtol=0, atol=1e-9)


def bs_power(design):
    return (abs(design.beams) ** 2).sum(axis=(2, 3))


def aim(scheme):
    if scheme.per_drop:
        return "per-drop"
    if scheme.maximises:
        return {SUM_RATE: "sum rate", COMMON_TARGET: "common SINR"}[scheme.maximises]
    return "baseline" if scheme.reads_max_power else "least power"


def error_model(design, usual):
    if not differ(usual, design(error_std=0)):
        return ""
    correlated = ERROR_VARIANCE * np.array([[1, 0.8], [0.8, 1]])
    return "used" if differ(usual, design(error_std=0, error_cov=correlated)) else "taken as white"


def power_limit(design, usual):
    cap = 0.95 * bs_power(usual).max()
    capped = design(max_bs_power=cap)
    if (capped.status == "not_found").any():
        return "only checked"
    assert (capped.status == "ok").all()
    if np.allclose(design(max_bs_power=1e4).power, usual.power, rtol=1e-4):
        return "on request" if bs_power(capped).max() <= cap else "ignored"
    first_alone = design(h=CHANNELS[0, :, :, 0], max_bs_power=cap)
    if np.allclose(first_alone.beams, capped.beams[0]):
        return "spent" if bs_power(capped).max() <= cap else "exceeded"
    mean_power = bs_power(capped).mean(axis=0)
    return "on average" if mean_power.max() <= cap * (1 + 1e-12) else "exceeded"


def serving_bss(coherent):
    in_use = coherent.beams.any(axis=(0, 3))
    if (in_use == SERVES).all():
        return "cluster"
    return {1: "one", len(SERVES): "all"}[in_use.sum(axis=0).max()]


def combining(name, usual, coherent):
    if differ(usual, coherent):
        return "either"
    return "coherent" if SCHEMES[name].uses_all_bss_coherently else "same beams"


def streams(design):
    try:
        beams = design(h=CHANNELS, ue_antennas=2).beams
    except InputError:
        return "refused"
    assert np.isfinite(beams).all()
    return "several" if beams[:, :, :, 1].any() else "one"


def bound(usual):
    if np.isfinite(usual.power_bound).all():
        return "power"
    return "SINR" if np.isfinite(usual.gamma_bound_db).all() else ""


def uses_cvxpy(design, monkeypatch):
    monkeypatch.setattr(cvxpy_model, "relax", Mock(side_effect=NotImplementedError))
    try:
        design(solver="clarabel")
    except NotImplementedError:
        return "yes"
    return ""


def test_the_table_lists_every_scheme():
    assert list(documented()) == list(SCHEMES)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_scheme_does_what_its_row_says(name, monkeypatch):
    problem = {"h": CHANNELS[:, :, :, 0], "serves": SERVES, "error_std": ERROR_VARIANCE**0.5}
    design = partial(solve, **problem, scheme=name, gamma_db=3)
    usual, coherent = design(), design(combining="coherent")
    assert (usual.status == "ok").all() and (coherent.status == "ok").all()
    other_targets = {"γ": design(gamma_db=4), "ρ": design(rho=0.2)}
    assert documented()[name] == {
        "Aim": aim(SCHEMES[name]),
        "Targets": ", ".join(key for key, other in other_targets.items() if differ(usual, other)),
        "Error model": error_model(design, usual),
        "Power limit": power_limit(design, usual),
        "BSs": serving_bss(coherent),
        "Combining": combining(name, usual, coherent),
        "Streams": streams(design),
        "Bound": bound(usual),
        "`--solver`": uses_cvxpy(design, monkeypatch),
    }

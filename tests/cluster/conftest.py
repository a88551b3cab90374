"""Fixtures for all tests of Ray."""

from pkgutil import resolve_name

import pytest

from jtbf_dist.cluster.runtime import internals


@pytest.fixture
def hide_from_jtbf(monkeypatch):
    """Makes some of Ray's private names look renamed to jtbf. Ray itself still finds them."""

    def hide(*names):
        hidden = {name.value for name in names}
        monkeypatch.setattr(
            internals, "resolve_name", lambda name: resolve_name(name + "_gone" * (name in hidden))
        )

    return hide

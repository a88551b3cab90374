from pathlib import Path

import pytest

from jtbf_dist.network.source import open_network
from jtbf_dist.study.config import make_study


@pytest.fixture
def network(tmp_path, monkeypatch):
    """Opens the network of the given settings, in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    return lambda **settings: open_network(make_study(**settings).scenario)


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parent / "samples"

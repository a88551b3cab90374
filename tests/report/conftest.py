"""Cheaper ways to a figure's numbers and a report's text."""

import pytest
from matplotlib.figure import Figure


@pytest.fixture
def no_figures(monkeypatch, blank_figures):
    """A report's charts are made and named, but not drawn."""
    monkeypatch.setattr("jtbf_dist.report.default_charts.chart_figure", lambda chart: Figure())

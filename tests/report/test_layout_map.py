from pathlib import Path

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jtbf_dist.report.layout_map import draw_layout
from jtbf_dist.study.config import make_study

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(("preset", "copies"), [("urban-macro", 6 * 19), ("cell-free", 8 * 100)])
def test_a_presets_map_joins_each_ue_to_the_copies_of_its_bss(preset, copies):
    network, axes = make_study(EXAMPLES / f"{preset}.toml").network_at(()), Figure().add_subplot()
    draw_layout(axes, network.map_data(0))
    marks = {line.get_label(): line.get_xydata() @ [1, 1j] for line in axes.lines}
    assert len(marks["Wrapped BS"]) == copies

    (links,) = (one for one in axes.collections if isinstance(one, LineCollection))
    ue_m, end_m = (np.array(links.get_segments()) @ [1, 1j]).T
    gaps_m = np.abs(end_m[:, None] - np.r_[marks["BS"], marks["Wrapped BS"]])
    copy, bs = np.divmod(gaps_m.argmin(axis=1), len(marks["BS"]))
    assert gaps_m.min(axis=1).max() < 0.01 and copy.any()
    ue = np.abs(ue_m[:, None] - marks["UE"]).argmin(axis=1)
    serves = network.batch(0, range(1)).draw(1).serves[0]
    assert sorted(zip(bs, ue, strict=True)) == list(zip(*serves.nonzero(), strict=True))


def test_a_network_without_cells_has_a_map():
    layout = make_study(EXAMPLES / "urban-macro.toml").network_at(()).map_data(0)
    axes = Figure().add_subplot()
    draw_layout(axes, layout | {"cell_outlines_m": []})
    assert [len(line.get_xdata()) for line in axes.lines[::2]] == [19, 6 * 19]

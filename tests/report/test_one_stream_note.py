"""The note that names the schemes which send one stream to UEs with several antennas."""

import pytest
from matplotlib.text import Text

from jtbf_dist import sweep

pytestmark = pytest.mark.slow


def test_a_scheme_that_sends_several_streams_is_told_apart_where_streams_are_swept(jtbf, tmp_path):
    settings = {"ue_antennas": 2, "streams": [1, 2], "realizations": 2, "no_ray": True}
    run = sweep(out=tmp_path / "run", schemes="nr-jtbf,mrt", **settings)
    printed = " ".join(jtbf("compare", run.path, "--against", "mrt").out.split())
    assert "One stream per UE: nr-jtbf; mrt at streams = 1." in printed
    figure = run.plot(x="streams", y="sum_rate_bps_hz").figure
    drawn = " ".join(text.get_text() for text in figure.findobj(Text))
    assert "one stream per ue: nr-jtbf" in " ".join(drawn.lower().split())

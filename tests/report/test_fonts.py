"""Labels in a script that matplotlib's own fonts lack."""

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, get_data_path
from matplotlib.image import imread

from jtbf_dist import Run

LETTER = "波"
FAMILY = "Solid Block"


def write_font(path):
    """Its one letter is a solid square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 900), (900, 900), (900, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "block"])
    font.setupCharacterMap({ord(LETTER): "block"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (1000, 0), "block": (1000, 0)})
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": FAMILY, "styleName": "Regular", "psName": "SolidBlock"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.mark.slow
def test_an_installed_font_is_used_and_a_missing_one_is_named(
    made_up_rows, run_of, monkeypatch, tmp_path
):
    manager, png = font_manager.fontManager, tmp_path / "f.png"
    bundled = [one for one in manager.ttflist if one.fname.startswith(get_data_path())]
    monkeypatch.setattr(manager, "ttflist", bundled)
    run = Run(run_of(made_up_rows(("zf",), realizations=5)))

    def has_a_black_square():
        run.plot(xlabel=LETTER, out=png)
        is_black = imread(png)[-150:, :, :3].max(axis=2) < 0.1
        return np.lib.stride_tricks.sliding_window_view(is_black, (25, 25)).all(axis=(2, 3)).any()

    with pytest.warns(UserWarning, match=f"No font that matplotlib knows has {LETTER}"):
        assert not has_a_black_square()
    write_font(tmp_path / "block.ttf")
    manager.addfont(tmp_path / "block.ttf")
    assert has_a_black_square()

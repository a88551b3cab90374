"""An own network of positions: UEs on a ring around BSs on a square grid.

jtbf sweep --network 'examples/ring.py:ring(radius_m=[100,200,300])' --gamma 0
jtbf plot RUN --x radius_m

The settings supply the rest: path loss, shadowing, fading and the error.
"""

import numpy as np


def ring(draw, radius_m=200.0, ues=3, bss_per_side=2, spacing_m=100.0):
    """Return one drop. Every random number comes from `draw.rng`, so that it can be repeated."""
    ticks_m = spacing_m * (np.arange(bss_per_side) - (bss_per_side - 1) / 2)
    angle = draw.rng.uniform(0, 2 * np.pi, ues)
    return {
        "bs_xy_m": [(x, y) for x in ticks_m for y in ticks_m],
        "ue_xy_m": radius_m * np.stack([np.cos(angle), np.sin(angle)], axis=1),
    }

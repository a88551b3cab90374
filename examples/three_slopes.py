"""An own network of gains, with three slopes and random pilots. three-slopes.toml runs it.

It is that of Ngo et al., "Cell-Free Massive MIMO Versus Small Cells" (2017), at 1.9 GHz.
"""

import numpy as np

LOSS_AT_1KM_DB = 140.7151
NOISE_DBM = -92.0  # over 20 MHz, with a noise figure of 9 dB


def network(draw, bss=100, ues=40, pilots=20, side_km=1.0):
    """Return one drop on a wrapped square. The positions serve only the map."""
    bs_km, ue_km = (draw.rng.uniform(0, side_km, (count, 2)) for count in (bss, ues))
    apart_km = abs(bs_km[:, None] - ue_km)
    d_km = np.linalg.norm(np.minimum(apart_km, side_km - apart_km), axis=2)  # (BS, UE)
    # The loss is constant up to 10 m, then grows by 20 dB a decade up to 50 m, and then by 35 dB.
    loss_db = LOSS_AT_1KM_DB + 20 * np.log10(np.maximum(d_km, 0.01))
    loss_db += 15 * np.log10(np.maximum(d_km, 0.05))
    loss_db += np.where(d_km > 0.05, draw.rng.normal(0, 8, d_km.shape), 0)
    return {
        "gain": 10 ** ((-loss_db - NOISE_DBM) / 10),  # over a noise of 1 mW
        "pilot": draw.rng.integers(pilots, size=ues),
        "bs_xy_m": 1000 * bs_km,
        "ue_xy_m": 1000 * ue_km,
    }

"""An own network of channels: a few paths to each UE, which feeds back a quantised direction.

jtbf sweep --network 'examples/few_paths.py:feedback(bits=[2,4,6,8])' --nt 4 \
    --max-power 15 --schemes zf,rzf,mrt
jtbf plot RUN --x bits --y sum_rate_bps_hz

The error of such an estimate is not Gaussian, so none is stated, and the schemes are scored on the
true channels alone.
"""

import numpy as np


def feedback(draw, bits=6, ues=3, paths=3):
    """Return one BS's true channels, of mean power 1 per antenna, and what it learns of them."""
    rng, antennas = draw.rng, np.arange(draw.nt)

    def complex_normal(*shape):
        return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)) @ [1, 1j]

    # The paths' directions hold for the drop, and their amplitudes change with each realization.
    angle = rng.uniform(-np.pi / 2, np.pi / 2, (ues, paths, 1))
    steering = np.exp(1j * np.pi * np.sin(angle) * antennas) / np.sqrt(paths)
    true_h = np.einsum("rup,upn->run", complex_normal(draw.realizations, ues, paths), steering)

    # Each UE picks the best of its own 2^bits random directions. Its gain along that is known.
    codebook = complex_normal(ues, 2**bits, draw.nt)
    codebook /= np.linalg.norm(codebook, axis=2, keepdims=True)
    along = np.einsum("ucn,run->ruc", codebook.conj(), true_h)
    best = abs(along).argmax(axis=2)
    h = codebook[np.arange(ues), best] * np.take_along_axis(along, best[..., None], axis=2)
    return {"h": h[:, None], "true_h": true_h[:, None]}  # (realization, BS, UE, antenna)

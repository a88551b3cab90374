"""Random streams: their distributions, and that a row depends only on its position."""

import numpy as np
from scipy import stats

from jtbf_dist.network.random_streams import Purpose, Stream, normal_per_antenna


def philox_block(counter, key):
    """Philox-4x64 with ten rounds, in plain integers."""
    mask = 2**64 - 1
    words, key = [counter, 0, 0, 0], [key & mask, key >> 64]
    for _ in range(10):
        a, b = 0xD2E7470EE14C6C93 * words[0], 0xCA5A826395121157 * words[2]
        words = [b >> 64 ^ words[1] ^ key[0], b & mask, a >> 64 ^ words[3] ^ key[1], a & mask]
        key = [(key[0] + 0x9E3779B97F4A7C15) & mask, (key[1] + 0xBB67AE8584CAA73B) & mask]
    return words


def test_a_row_is_a_fixed_range_of_philox_whatever_the_numpy_version():
    seed, row = 2**63 - 1, 999_999_999
    key = seed + (3 << 64) + (5 << 96)
    words = philox_block(2 * row + 1, key) + philox_block(2 * row + 2, key)
    drawn = Stream(seed, Purpose.FADING, 5).uniform(range(row - 1, row + 1), (6,))
    assert drawn[1].tolist() == [((word >> 12) + 0.5) / 2**52 for word in words[:6]]


def test_normals_are_standard_circular_and_independent():
    z = normal_per_antenna(1, Purpose.FADING, range(20_000), (2, 1, 2)).reshape(-1, 4)
    other_purpose = normal_per_antenna(1, Purpose.ERROR, range(20_000), (2, 1, 2)).reshape(-1, 4)
    other_seed = normal_per_antenna(2, Purpose.FADING, range(20_000), (2, 1, 2)).reshape(-1, 4)
    parts = np.sqrt(2) * np.hstack([z, other_purpose, other_seed, np.roll(z, 1, 0)]).view(float)
    assert stats.kstest(parts[:, :24].ravel(), "norm").pvalue > 0.001
    np.testing.assert_allclose(np.cov(parts.T), np.eye(32), atol=0.04)

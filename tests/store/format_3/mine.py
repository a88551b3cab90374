"""The own network and scheme of the stored runs beside this file. They hold its hash."""

import numpy as np

from jtbf_dist import scheme


def network(draw, mean_gain):
    return {"gain": mean_gain * draw.rng.uniform(0.5, 1.5, (2, 2))}


@scheme(per_drop=True)
def matched(problem):
    beams = problem.h / np.sqrt(np.mean(abs(problem.h) ** 2))
    return beams, {"residual": [[1.0, 0.5, 0.25]] * len(beams)}

"""The own scheme of the stored runs beside this file. They hold its hash, so never edit it."""

import numpy as np


def matched(problem):
    beams = problem.h * problem.serves[..., None]
    return beams / np.linalg.norm(beams)

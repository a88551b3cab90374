"""Checks and factors the covariance matrices of channels and of their errors.

Every array here ends in the axes (antenna, antenna). A covariance may be singular.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.limits import MAX_COVARIANCE_ENTRIES
from jtbf_dist.errors import InputError

# These three are relative to the size of a matrix's entries.
_ROUNDING = 1e-6  # a larger asymmetry or negative eigenvalue is a mistake, even in single precision
_NEGLIGIBLE = 1e-14  # a negative eigenvalue that is left as it is
_DIAGONAL_LOADING = 1e-11  # which lets Cholesky's method factor a singular matrix


def hermitian_transpose(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: Complexes) -> Complexes:
    return np.ascontiguousarray((matrices + hermitian_transpose(matrices)) / 2)


def mean_variance(covariances: Complexes) -> Reals:
    """Return the mean of each matrix's diagonal, which is the power at one antenna."""
    diagonal = np.ascontiguousarray(np.diagonal(covariances, axis1=-2, axis2=-1).real)
    return np.asarray(np.maximum(diagonal.mean(axis=-1), 0.0))


def cholesky_factors(covariances: Complexes) -> Complexes:
    """Return lower triangular matrices L with L L^H = C, so that L z ~ CN(0, C) if z ~ CN(0, I).

    Unlike eigenvectors they are unique, and the first antennas do not depend on the later ones.
    """
    variance = mean_variance(covariances)[..., None, None]
    loading = _DIAGONAL_LOADING * np.eye(covariances.shape[-1])
    normalised = covariances / np.where(variance > 0, variance, 1.0)
    return np.asarray(np.sqrt(variance) * np.linalg.cholesky(normalised + loading))


def check_covariance_size(link_count: int, antennas: int, remedy: str) -> None:
    """Refuse a network whose covariance matrices, one for each link, would take too much memory."""
    if (entries := link_count * antennas**2) > MAX_COVARIANCE_ENTRIES:
        raise InputError(
            f"The covariances of one drop have BSs × UEs × antennas² = {entries:,} entries "
            f"({16 * entries / 1e6:,.0f} MB); the limit is {MAX_COVARIANCE_ENTRIES:,}. {remedy}"
        )


def checked_covariances(
    name: str, matrices: Complexes, axes: Sequence[str], first_row: int = 0
) -> Complexes:
    """Return the matrices with their rounding errors mended, or refuse one that is no covariance.

    For the message, `axes` names the axes before the last two, and `first_row` is the number of
    the first entry along the first of them.
    """

    def require(is_valid: Bools, fault: str, remedy: str) -> None:
        if not is_valid.all():
            numbers = np.argwhere(~is_valid)[0]
            numbers[:1] += first_row
            place = ", ".join(f"{axis} {n}" for axis, n in zip(axes, numbers, strict=True))
            raise InputError(f"{name} {fault}{f' at {place}' if place else ''}. {remedy}")

    scale = np.abs(matrices).max(axis=(-2, -1))
    require(np.isfinite(scale), "has a NaN or infinite entry", "Give 0 for a link without one.")
    asymmetry = np.abs(matrices - hermitian_transpose(matrices)).max(axis=(-2, -1))
    require(
        asymmetry <= _ROUNDING * scale,
        "is not Hermitian",
        "Give E[x x^H], not a factor of it, with the two antenna axes last.",
    )
    mended = hermitian_part(matrices)
    eigenvalues = np.linalg.eigvalsh(mended)
    least, largest = eigenvalues[..., 0], eigenvalues[..., -1]
    require(
        least >= -_ROUNDING * largest,
        "is not positive semidefinite",
        "A covariance has no negative eigenvalue: check how it was computed.",
    )
    return without_negative_eigenvalues(mended) if (least < 0).any() else mended


def without_negative_eigenvalues(matrices: Complexes) -> Complexes:
    """Return Hermitian matrices with the negative eigenvalues that rounding has left set to 0.

    Robust beams seek out the directions with the least error, and must not find a negative one.
    """
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(matrices)  # which quickly shows that all are positive definite
        return matrices
    eigenvalues = np.linalg.eigvalsh(matrices)
    is_negative = eigenvalues[..., 0] < -_NEGLIGIBLE * eigenvalues[..., -1]
    values, vectors = np.linalg.eigh(matrices[is_negative])
    mended = matrices.copy()
    mended[is_negative] = hermitian_part(
        (vectors * np.maximum(values, 0)[..., None, :]) @ hermitian_transpose(vectors)
    )
    return mended

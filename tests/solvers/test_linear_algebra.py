"""Checks the compiled linear algebra against numpy and scipy."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from uncompiled_kernels import callable_from_python, compiled_entry

from jtbf_dist.solvers.numerics import eigen, hermitian, householder, linear
from jtbf_dist.solvers.rank_one.factors import add_term, factorise, new_factors, solve_factored

pytestmark = pytest.mark.slow  # the first use of each kernel compiles it

eigh = callable_from_python(eigen.eigh)
diagonalise = callable_from_python(eigen.diagonalise)
cholesky = callable_from_python(hermitian.cholesky)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0].copy()


def with_spectrum(rng, values):
    """Return a random Hermitian matrix that has these eigenvalues."""
    unitary, _ = np.linalg.qr(complex_normal(rng, len(values), len(values)))
    matrix = unitary * values @ unitary.conj().T
    return (matrix + matrix.conj().T) / 2


MATRICES = {
    "indefinite": lambda rng, n: with_spectrum(rng, rng.standard_normal(n)),
    "repeated values": lambda rng, n: with_spectrum(rng, np.arange(n) // 3 - 1.0),
    "rank one": lambda rng, n: with_spectrum(rng, np.eye(n)[0]),
    "over 24 decades": lambda rng, n: with_spectrum(rng, np.logspace(-12, 12, n)),
    "tiny": lambda rng, n: with_spectrum(rng, 1e-100 * rng.standard_normal(n)),
    "diagonal": lambda rng, n: np.diag(rng.standard_normal(n) + 0j),
    "zero": lambda rng, n: np.zeros((n, n), complex),
    "tridiagonal": lambda rng, n: 1j * (np.eye(n, k=1) - np.eye(n, k=-1)),
    "antidiagonal": lambda rng, n: np.eye(n)[::-1] + 0j,
    "two blocks": lambda rng, n: scipy.linalg.block_diag(
        with_spectrum(rng, rng.standard_normal(n)), with_spectrum(rng, [1.0, 2.0])
    ),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_eigh_finds_numpys_eigenvalues_and_orthonormal_vectors(rng, kind):
    for order in (1, 2, 3, 4, 7, 40):
        matrix = MATRICES[kind](rng, order)
        size, rounding = len(matrix), 1e-13 * np.linalg.norm(matrix, 2)
        values, vectors = np.empty(size), np.empty((size, size), complex)
        largest = eigh(matrix.copy(), values, vectors, np.empty(size, complex))
        assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), rtol=0, atol=rounding)
        assert_allclose(matrix @ vectors.T, vectors.T * values, rtol=0, atol=rounding)
        assert_allclose(vectors.conj() @ vectors.T, np.eye(size), rtol=0, atol=1e-13)
        assert values[largest] == values.max()


@pytest.mark.parametrize("width", [1, 2, 7])
def test_diagonalise_turns_the_rows_and_keeps_to_its_block(rng, width):
    block, matrix = with_spectrum(rng, rng.standard_normal(5)), np.full((8, 8), np.nan + 0j)
    matrix[:5, :5] = block
    before, values = complex_normal(rng, 8, 8), np.zeros(8)
    rows = before.copy()
    diagonalise(matrix, 5, values, rows, width, np.empty(8, complex))
    given, turned = before[:5, :width], rows[:5, :width]
    expected = given.conj().T @ scipy.linalg.expm(block) @ given
    assert_allclose(turned.conj().T * np.exp(values[:5]) @ turned, expected, rtol=1e-11)
    assert_array_equal(rows[5:], before[5:])
    assert_array_equal(rows[:, width:], before[:, width:])


@pytest.mark.parametrize("size", [1, 2, 5])
def test_cholesky_gives_numpys_factor_and_finds_the_edge_of_definiteness(rng, size):
    matrix = with_spectrum(rng, np.arange(size) - 1.0)
    lower = np.tril(matrix)
    assert cholesky(lower, size, 1.5, lower)
    np.fill_diagonal(lower, 1 / lower.diagonal())
    assert_allclose(lower, np.linalg.cholesky(matrix + 1.5 * np.eye(size)), atol=1e-13)
    assert cholesky(matrix, size, 1 + 1e-9, lower)
    assert not cholesky(matrix, size, 1 - 1e-9, lower)
    assert not cholesky(matrix, size, np.nan, lower)


@compiled_entry
def _complex_vector_operations(x, y, count, summed, rotated, outer):
    hermitian.add_complex_multiple(summed, 2 - 3j, x, count)
    hermitian.scale(summed, 0.5)
    hermitian.rotate(rotated[0], rotated[1], 0.6, 0.8, count)
    hermitian.set_scaled_identity(outer, len(x), 4.0)
    hermitian.add_outer(outer, -2.0, x, y)
    return hermitian.dot(x, y), hermitian.norm2(x)


@pytest.mark.parametrize("count", range(6))
def test_complex_vector_operations_change_only_the_first_entries(rng, count):
    x, y = complex_normal(rng, 2, 5)
    summed, rotated, outer = y.copy(), np.array([x, y]), np.empty((5, 5), complex)
    dot, norm2 = _complex_vector_operations(x, y, count, summed, rotated, outer)
    first = np.arange(5) < count
    assert_allclose([dot, norm2], [np.vdot(x, y), np.vdot(x, x)], rtol=1e-13)
    assert_allclose(summed, np.where(first, y + (2 - 3j) * x, y) / 2, rtol=1e-13)
    expected = np.array([[0.6, -0.8], [0.8, 0.6]]) @ [x, y]
    assert_allclose(rotated, np.where(first, expected, [x, y]), rtol=1e-13)
    assert_allclose(outer, 4 * np.eye(5) - 2 * np.outer(x, y.conj()), rtol=1e-13)


@compiled_entry
def _real_vector_operations(x, y, out):
    linear.assign(out, y)
    linear.add_multiple(out, 3.0, x)
    return linear.real_dot(x, y), linear.unrolled_dot(x, y)


@pytest.mark.parametrize("size", [0, 3, 4, 11])
def test_real_vector_operations(rng, size):
    x, y, out = rng.uniform(1, 2, (3, size))
    assert_allclose(_real_vector_operations(x, y, out), x @ y, rtol=1e-13)
    assert_allclose(out, y + 3 * x, rtol=1e-13)


@compiled_entry
def _control_powers(gains, downlink, uplink):
    if not linear.factor_gains(gains):
        return False
    return linear.solve_downlink(gains, downlink) and linear.solve_uplink(gains, uplink)


@pytest.mark.parametrize("ues", [2, 6])
def test_powers_exist_exactly_when_the_interferences_spectral_radius_is_below_one(rng, ues):
    interference = rng.random((ues, ues)) * (1 - np.eye(ues))
    interference /= abs(np.linalg.eigvals(interference)).max()
    signal, noise = np.logspace(-6, 6, ues)[:, None], rng.uniform(1, 2, ues)
    gains = signal * (np.eye(ues) - 0.999 * interference)
    downlink, uplink = noise.copy(), noise.copy()
    assert _control_powers(gains.copy(), downlink, uplink)
    inverse = np.linalg.inv(gains / signal) / signal.T
    assert_allclose([downlink, uplink], [inverse @ noise, inverse.T @ noise], rtol=1e-10)
    assert not _control_powers(signal * (np.eye(ues) - 1.001 * interference), downlink, uplink)
    assert not _control_powers(gains.copy(), -noise, noise.copy())
    assert not _control_powers(gains.copy(), noise.copy(), -noise)


@compiled_entry
def _solve_by_envelope(stored, first, offset, reciprocals, x):
    linear.factor_envelope(stored, first, offset, reciprocals)
    linear.solve_envelope(stored, first, offset, reciprocals, x)


@pytest.mark.parametrize("first", [[0], [0, 1, 2], [0, 0, 0, 0], [0, 0, 2, 2, 3, 5, 0, 0]])
def test_an_indefinite_matrix_is_solved_by_its_envelope(rng, first):
    first, index = np.array(first), np.arange(len(first))
    inside = (index >= first[:, None]) & (index <= index[:, None])
    lower = rng.standard_normal(inside.shape) * inside
    matrix = lower + lower.T + np.diag(10.0 * (-1) ** index)
    lengths, x = inside.sum(axis=1), rng.standard_normal(len(first))
    expected = scipy.linalg.solve(matrix, x, assume_a="sym")
    offset = lengths.cumsum() - lengths - first
    _solve_by_envelope(matrix[inside], first, offset, np.empty(len(first)), x)
    assert_allclose(x, expected, rtol=1e-11)


@pytest.mark.parametrize(("ues", "antennas"), [(1, 1), (3, 8), (3, 3), (5, 2)])
def test_the_channels_basis_is_that_of_qr_and_stays_unitary_where_they_are_degenerate(
    rng, ues, antennas
):
    h = complex_normal(rng, 4, ues, antennas)
    h[1, 0], h[2, -1], h[3, 0, 0] = 0, h[2, 0], 0
    size = min(ues, antennas)
    reflectors, coordinates = h.copy(), np.zeros((4, ues, size), complex)
    householder.triangularise(reflectors, coordinates)
    assert_allclose(abs(coordinates[0]), abs(np.linalg.qr(h[0].T, mode="r").T), atol=1e-13)
    restored = np.zeros_like(h)
    householder.to_antennas(reflectors, coordinates, restored)
    assert_allclose(restored, h, atol=1e-13)

    beams = complex_normal(rng, *h.shape)
    turned = beams.copy()
    householder.from_antennas(reflectors, turned)
    assert_allclose(np.linalg.norm(turned, axis=2), np.linalg.norm(beams, axis=2), rtol=1e-13)
    received = coordinates.conj() @ turned[..., :size].swapaxes(1, 2)
    assert_allclose(received, h.conj() @ beams.swapaxes(1, 2), atol=1e-12)


@compiled_entry
def _solve_with_terms(matrix, shift, weights, terms, x):
    factors = new_factors(len(shift), len(weights))
    for i in range(len(shift)):
        linear.assign(factors.matrix[i], matrix[i])
    linear.assign(factors.shift[: len(shift)], shift)
    for k in range(len(weights)):
        add_term(factors, weights[k], terms[k])
    if not factorise(factors):
        return False
    solve_factored(factors, x)
    return True


@pytest.mark.parametrize(("beams", "size"), [(1, 1), (1, 4), (3, 3), (5, 4)])
def test_newtons_equations_are_solved_with_their_terms_and_a_held_unknown(rng, beams, size):
    unknowns = 2 * beams * size
    root, shift = rng.standard_normal((unknowns, unknowns)), rng.uniform(1, 2, unknowns)
    terms, x = complex_normal(rng, 2, beams, size), complex_normal(rng, beams, size)
    real_terms, real_x = terms.reshape(2, -1).view(float), x.ravel().view(float)
    weights = np.array([3.0, -0.1 / unknowns])
    matrix = root @ root.T + np.diag(shift) + real_terms.T * weights @ real_terms
    expected = np.append(0, scipy.linalg.solve(matrix[1:, 1:], real_x[1:], assume_a="pos"))
    shift[0] = np.inf
    by_column = np.triu(root @ root.T)
    assert _solve_with_terms(by_column, shift, weights, terms, x)
    assert_allclose(real_x, expected, rtol=1e-9)
    assert not _solve_with_terms(by_column, shift, np.array([3.0, -1e4]), terms, x)

import numpy as np
import pytest
from scipy.linalg import cython_lapack

from odl_brt._direct import svd
from odl_brt._direct.svd import leading_svd


@pytest.mark.parametrize(
    ("shape", "count"), [((2, 2), 1), ((150, 150), 75), ((200, 70), 69), ((9, 9), 9), ((5, 8), 2)]
)
def test_matches_numpy(shape, count):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    u, values, vh = leading_svd(matrix, count)
    full_u, expected, full_vh = np.linalg.svd(matrix)
    np.testing.assert_allclose(values, expected, atol=1e-12)
    np.testing.assert_allclose(u @ vh, full_u[:, :count] @ full_vh[:count], atol=1e-11)


@pytest.mark.parametrize("count", [10, 50])
def test_faint_values_keep_their_digits(count):
    rng, expected = np.random.default_rng(0), np.logspace(0, -10, 60)
    left, right = (np.linalg.qr(rng.standard_normal((60, 120)).view(complex))[0] for _ in "uv")
    u, values, _ = leading_svd(left * expected @ right, count)
    np.testing.assert_allclose(values, expected, rtol=1e-3)
    np.testing.assert_allclose(u.conj().T @ u, np.eye(count), atol=1e-10)


def test_a_lapack_with_long_integers_is_not_called_directly(monkeypatch):
    signature = 'capsule "void (int64_t *, int64_t *, '
    monkeypatch.setattr(cython_lapack, "__pyx_capi__", {"zgebrd": signature})
    monkeypatch.delattr(svd, "_lapack")
    np.testing.assert_allclose(leading_svd(np.diag([1j, 3, 2]), 1)[1], [3, 2, 1])

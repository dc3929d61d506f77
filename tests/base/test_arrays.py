import numpy as np

from miknock_core.base.arrays import orthonormal

RNG = np.random.default_rng(0)
COLUMNS, WEIGHTS = RNG.standard_normal((5, 3)) @ RNG.standard_normal((3, 40)), RNG.uniform(0.5, 2, 40)


def test_an_orthonormal_basis_spans_the_columns_and_no_more():
    basis = orthonormal(COLUMNS, WEIGHTS, 1e-6)
    np.testing.assert_allclose((basis * WEIGHTS) @ basis.T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose((COLUMNS * WEIGHTS) @ basis.T @ basis, COLUMNS, atol=1e-12)

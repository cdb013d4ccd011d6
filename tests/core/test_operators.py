"""Every operator against its dense matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from astro_amlc.core import AmlcError, BandedOperator, IdentityOperator, as_operator
from astro_amlc.core.kernels import banded


def check_against_dense(operator, dense, count=3):
    rng = np.random.default_rng(0)
    assert operator.shape == dense.shape
    for method, matrix in [(operator.apply, dense.T), (operator.adjoint, dense)]:
        rows = rng.normal(size=(count, len(matrix)))
        before = rows.copy()
        found = method(rows)
        assert_allclose(found, rows @ matrix, atol=1e-12)
        assert_array_equal(rows, before)
        assert found.flags.c_contiguous
        assert not np.shares_memory(found, rows)


@settings(derandomize=True, deadline=None, database=None, max_examples=120)
@given(
    size=st.sampled_from([1, 5, 24, 100, 512, 513, 1100]),
    width=st.integers(1, 22),
    count=st.integers(0, 9),
    steps=st.sampled_from([(1,), (3,), (0, 1, 2), (1,) * 40 + (7,), (-1,), (-9, 9)]),
    zeros=st.sampled_from([0, 0.3, 0.9]),
    seed=st.integers(0, 2**32),
)
def test_banded(size, width, count, steps, zeros, seed):
    rng = np.random.default_rng(seed)
    starts = np.cumsum(rng.choice(steps, size))
    starts -= starts.min()
    weights = rng.normal(size=(size, width)) * (rng.random((size, width)) >= zeros)
    dense = np.zeros((size, starts.max() + width))
    np.put_along_axis(dense, starts[:, None] + np.arange(width), weights, axis=1)
    check_against_dense(BandedOperator(starts, weights, dense.shape[1]), dense, count)
    check_against_dense(as_operator(sparse.csr_array(dense)), dense, count)


def test_identity():
    assert isinstance(as_operator(None, size=4), IdentityOperator)
    check_against_dense(IdentityOperator(4), np.eye(4))


@pytest.mark.parametrize(
    "wrap", [np.array, np.ndarray.tolist, sparse.csc_matrix, sparse.coo_array, sparse.dia_array]
)
def test_band_is_noticed(wrap):
    dense = np.eye(30, 32) + 2 * np.eye(30, 32, 1) + 3 * np.eye(30, 32, -1)
    dense[[0, 7]] = 0
    operator = as_operator(wrap(dense), wrap(dense.T))
    assert isinstance(operator, BandedOperator)
    check_against_dense(operator, dense)


@pytest.mark.parametrize("wrap", [np.array, sparse.csr_array, aslinearoperator])
def test_wrapped_around_matrix_is_no_band(wrap):
    dense = np.eye(30) + 2 * np.roll(np.eye(30), 1, axis=1)
    operator = as_operator(wrap(dense))
    assert not isinstance(operator, BandedOperator)
    check_against_dense(operator, dense)


def test_repeated_sparse_entries_add():
    matrix = sparse.csr_array(([1.0, 2.0, 4.0], [0, 0, 1], [0, 2, 3]), shape=(2, 2))
    check_against_dense(as_operator(matrix), np.diag([3.0, 4.0]))
    assert matrix.nnz == 3


def test_missing_or_wrong_transpose():
    dense = np.eye(5) + np.eye(5, k=1)
    forward = LinearOperator((5, 5), matvec=lambda x: dense @ x, dtype=float)
    check_against_dense(as_operator(forward, dense.T), dense)
    with pytest.raises(AmlcError, match="rmatvec"):
        as_operator(forward).adjoint(np.ones((1, 5)))
    with pytest.raises(AmlcError, match="not the transpose"):
        as_operator(forward, forward)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: BandedOperator([0, 2], np.ones((2, 2)), 3), "outside"),
        (lambda: BandedOperator([-1, 0], np.ones((2, 2)), 3), "outside"),
        (lambda: BandedOperator([0.5, 1], np.ones((2, 2)), 3), "whole-number"),
        (lambda: BandedOperator([0], np.ones((1, 2)), 3).apply(np.ones((1, 2))), r"\(k, 3\)"),
        (lambda: as_operator([0.25, 0.5, 0.25]), "kernel into a matrix"),
        (lambda: as_operator(np.full((2, 2), np.nan)), "NaN"),
        (lambda: as_operator("gaussian"), "real numbers"),
        (lambda: as_operator(None), "size"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(AmlcError, match=message):
        build()


@pytest.mark.parametrize("steps", [(1,), (2, 3), (1, 1, 1, 200), (-9, 9)])
def test_weights_are_copied_and_given_back(steps):
    rng = np.random.default_rng(0)
    starts = np.cumsum(rng.choice(steps, 600))
    starts -= starts.min()
    weights = rng.random((600, 7)) * (rng.random((600, 7)) > 0.6)
    given = weights.copy()
    operator = BandedOperator(starts, given, starts.max() + 7)
    given[:] = 0
    assert_array_equal(operator.weights, weights)


@pytest.mark.parametrize("width", [1, 2, 3, 6, 13])
@pytest.mark.parametrize("size", [1, 2, 7, 259])
def test_kernels_stay_inside_their_arrays(size, width):
    starts, weights = 2 * np.arange(size), np.random.default_rng(0).random((size, width))
    operator = BandedOperator(starts, weights, starts[-1] + width)
    for run, method, (n_out, n_in) in [
        (banded.apply_into, operator.apply, operator.shape),
        (banded.add_adjoint, operator.adjoint, operator.shape[::-1]),
    ]:
        rows, out = np.full((7, n_in + 16), np.nan), np.full((7, n_out + 16), -0.0)
        rows[1:-1, 8:-8] = 1
        run(operator.band, rows[1:-1, 8:-8], out[1:-1, 8:-8])
        assert_allclose(out[1:-1, 8:-8], method(np.ones((5, n_in))))
        out[1:-1, 8:-8] = -1
        assert np.signbit(out).all()

"""Time the marginalized likelihood against amlc 1.1, on the same arrays in one process.

Run ``OPENBLAS_NUM_THREADS=1 python benchmarks/compare_amlc.py``. It prints a Markdown table, and
stops if the two packages disagree. Construction and compilation are not timed.
"""

import argparse
import platform
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from astro_amlc import compat

with warnings.catch_warnings():
    warnings.simplefilter("ignore", SyntaxWarning)  # amlc compares with `is not 0`
    from amlc import marginalized_likelihood as amlc

# The label, model points per pixel, and width of the kernel in model points.
LSFS = [("none", 1, 0), ("11 points", 1, 11), ("31 points, grid 3x finer", 3, 31)]


def make_problem(size: int, step: int, width: int) -> tuple[dict[str, Any], Any, Any]:
    """Simulate a line on a quartic continuum at S/N 20; return the arguments, d and dd/dtheta."""
    n = step * (size - 1) + width if width else size
    x = np.linspace(-1, 1, n)
    basis, tau = legvander(x, 4), np.exp(-0.5 * (x / 0.05) ** 2)
    d = np.exp(-tau)
    jacobian = -d * tau * np.array([np.ones(n), x / 0.05**2, x**2 / 0.05**3])
    flux, L = d * (basis @ [1, 0.1, -0.05, 0.02, 0.01]), None
    if width:
        kernel = np.exp(-0.5 * np.linspace(-4, 4, width) ** 2)
        columns = step * np.arange(size)[:, None] + np.arange(width)
        entries = np.tile(kernel / kernel.sum(), size), columns.ravel(), width * np.arange(size + 1)
        L = sparse.csr_matrix(entries, shape=(size, n))
        flux = L @ flux
    y = flux + np.random.default_rng(0).normal(0, 0.05, size)
    arguments = {"y_obs": y, "y_cov": np.full(size, 0.05**2), "A_m": basis, "c_cov": np.ones(5)}
    return arguments | {"L": L}, d, jacobian


def best_times(calls: list[Callable[[], Any]], rounds: int) -> Any:
    """Return each call's best time in seconds. They take turns, so both meet the same load."""
    numbers = [max(1, int(0.02 / timeit.timeit(call, number=1))) for call in calls]
    times = [
        [timeit.timeit(call, number=n) / n for call, n in zip(calls, numbers, strict=True)]
        for _ in range(rounds)
    ]
    return np.min(times, axis=0)


def compare(size: int, step: int, width: int, rounds: int) -> list[str]:
    """Check that the answers agree, and return the cells for log p and for its gradient."""
    arguments, d, jacobian = make_problem(size, step, width)
    likelihoods = [module.MarginalizedLikelihood(**arguments) for module in (amlc, compat)]
    gradient = {"return_grad_logp": True, "jac_d_theta": jacobian, "jac_mu_m": 0, "jac_mu_b": 0}
    cells = []
    for flags in ({}, gradient):
        calls = [partial(like, d, return_logp=True, **flags) for like in likelihoods]
        expected, found = (call() for call in calls)
        for key in expected:
            np.testing.assert_allclose(found[key], expected[key], rtol=1e-7, err_msg=key)
        theirs, ours = 1e6 * best_times(list(calls), rounds)
        cells += [f"{theirs:.0f}", f"{ours:.1f}", f"{theirs / ours:.1f}"]
    return cells


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pixels", type=int, nargs="+", default=[200, 1000, 10_000, 100_000])
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}")
    print("Five coefficients, diagonal K, normal prior. Best time of one call, in microseconds.\n")
    print("| LSF | pixels | log p: amlc | here | ratio | with gradient: amlc | here | ratio |")
    print("| --- |" + " ---: |" * 7)
    for label, step, width in LSFS:
        for size in options.pixels:
            cells = [label, str(size), *compare(size, step, width, options.rounds)]
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()

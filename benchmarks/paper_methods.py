"""What the paper's two studies of accuracy share: spectra, estimators of log N, and their errors.

The marginalized estimators are ``am.fit``. The others are SciPy's least squares on the
package's line model, with the same bounds. Every fit starts at the truth, with z, b and log N free.
"""

import argparse
import zlib
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares, leastsq
from scipy.sparse import csr_array
from simulation import NARROW, WIDE, C, Scene, print_row, read_result

import astro_amlc as am

SCENES = {"narrow": NARROW, "wide": WIDE}
ORDERS = (0, 1, 2)
N_RESAMPLES = 1000

# An array of errors in log N, by line, order, S/N and spectrum, for each method.
Errors = dict[str, np.ndarray]


class Bench:
    """One scene's line, LSF and polynomials, with each way to measure log N in its spectra."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.line = scene, scene.model()
        self.grid = scene.transition.wavelength_aa * (1 + scene.z) * np.exp(scene.fine_velocity / C)
        self.lsf = csr_array(scene.observe(np.eye(self.grid.size)))
        self.basis = np.polynomial.legendre.legvander(scene.fine_x, max(ORDERS))
        # The coordinates are velocity, ln b and log N.
        [(velocity, b, self.logN)] = scene.components
        self.start = np.array([velocity, np.log(b), self.logN])
        self.steps = np.array([b, 1.0, 1.0])
        self.bounds = np.transpose(
            [(-np.inf, np.inf), np.log(self.line.b.bounds), self.line.logN.bounds]
        )

    def marginalized(self, flux: np.ndarray, sigma: float, continuum: am.Legendre) -> float:
        result = am.fit(self.line, self.scene.segment(flux, sigma, continuum=continuum))
        return read_result(result)[0][0, 2]

    def given_continuum(self, flux: np.ndarray, continuum: np.ndarray) -> np.ndarray:
        """Fit the line alone, on a continuum given on the fine grid."""

        def linearize(profile: np.ndarray) -> np.ndarray:
            columns = self.lsf @ (continuum * profile).T
            columns[:, 0] -= flux
            return columns

        return self._minimize(linearize)[0]

    def joint(self, flux: np.ndarray, order: int) -> tuple[float, float]:
        """Fit line and polynomial together; give log N and the sum of squared residuals."""
        basis = self.basis[:, : order + 1]

        # The best coefficients for each line are a linear solve (variable projection).
        def linearize(profile: np.ndarray) -> np.ndarray:
            design = self.lsf @ (profile[0, :, None] * basis)
            inverse = np.linalg.pinv(design)
            columns = self.lsf @ (basis @ (inverse @ flux) * profile).T
            columns[:, 0] -= flux
            return columns - design @ (inverse @ columns)

        best, squares = self._minimize(linearize)
        return best[2], squares

    def line_free(self, flux: np.ndarray, order: int, known: np.ndarray) -> float:
        """Fit the polynomial where the line ``known`` is under 1% deep, and then fit the line."""
        free = self.lsf @ self._profile(known)[0] > 0.99
        # A line that has been fitted far too wide must still leave some continuum.
        free[:5] = free[-5:] = True
        basis = self.basis[:, : order + 1]
        coefficients = np.linalg.lstsq((self.lsf @ basis)[free], flux[free])[0]
        return self.given_continuum(flux, basis @ coefficients)[2]

    def _profile(self, x: np.ndarray) -> np.ndarray:
        """Give rows of the transmittance on the fine grid and of its slope by each coordinate."""
        stretch, b = (1 + self.scene.z) * np.exp(x[0] / C), np.exp(x[1])
        slopes = self.line.fit_deriv(self.grid, stretch - 1, b, x[2], 0.0, 1.0)
        by_z, by_b, by_logN, _, by_covering = slopes
        return np.array([1 + by_covering, by_z * stretch / C, by_b * b, by_logN])

    def _minimize(self, linearize: Callable) -> tuple[np.ndarray, float]:
        """Minimize the squares of the first column of ``linearize``; the others are its slopes."""
        columns = lru_cache(1)(lambda *x: linearize(self._profile(np.clip(x, *self.bounds))))
        residuals, jacobian = lambda x: columns(*x)[:, 0], lambda x: columns(*x)[:, 1:]
        # MINPACK is several times faster than the bounded method, and few fits meet a bound.
        x, *_, status = leastsq(residuals, self.start, Dfun=jacobian, full_output=True, ftol=1e-7)
        if status > 4 or np.any(x != np.clip(x, *self.bounds)):
            x = least_squares(residuals, self.start, jacobian, self.bounds, x_scale=self.steps).x
        return x, np.sum(residuals(x) ** 2)


def measure(methods: Callable[..., dict[str, float]], snrs: Sequence[int], count: int) -> Errors:
    """Give every spectrum to ``methods(bench, flux, sigma, order, continuum)``."""
    errors = {}
    shape = len(SCENES), len(ORDERS), len(snrs), count
    for i, (name, scene) in enumerate(SCENES.items()):
        bench = Bench(scene)
        for j, k in np.ndindex(shape[1:3]):
            order, snr = ORDERS[j], snrs[k]
            rng = np.random.default_rng(zlib.crc32(f"{name} {order} {snr}".encode()))
            for n in range(count):
                continuum = scene.polynomial(order, rng)
                flux = scene.flux(continuum, snr, rng)
                for method, logN in methods(bench, flux, 1 / snr, order, continuum).items():
                    errors.setdefault(method, np.zeros(shape))[i, j, k, n] = logN - bench.logN
    return errors


def resampled_rmse(errors: Errors) -> Errors:
    """Give the RMSE by line, order and S/N. Along the last axis: the sample's, then bootstraps.

    All methods get the same resamples of a setting's spectra, so ratios between them are paired.
    """
    *shape, count = next(iter(errors.values())).shape
    rng = np.random.default_rng(0)
    rmse = {method: np.empty((*shape, 1 + N_RESAMPLES)) for method in errors}
    for setting in np.ndindex(*shape):
        counts = rng.multinomial(count, np.full(count, 1 / count), N_RESAMPLES)
        shares = np.vstack([np.ones(count), counts]) / count
        for method, each in errors.items():
            rmse[method][setting] = np.sqrt(shares @ each[setting] ** 2)
    return rmse


def with_error(resampled: np.ndarray, digits: int = 3) -> str:
    return f"{resampled[0]:.{digits}f} ± {resampled[1:].std():.{digits}f}"


def print_settings(title: str, columns: Errors, snrs: Sequence[int], digits: int = 3) -> None:
    """Print a Markdown table with a row for each line, order and S/N."""
    print(f"\n{title}\n")
    print_row("line", "order", "S/N", *columns, header=True)
    for i, name in enumerate(SCENES):
        for j, k in np.ndindex(len(ORDERS), len(snrs)):
            cells = [with_error(each[i, j, k], digits) for each in columns.values()]
            print_row(name, ORDERS[j], snrs[k], *cells)


def draw(curves: Errors, styles: dict[str, dict], snrs: Sequence[int], label: str) -> Figure:
    """Draw a panel for each line and order, with 68% bootstrap intervals."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(len(SCENES), len(ORDERS), sharex=True, sharey="row")
    # Methods are set a little apart in S/N, so that equal ones can both be seen.
    nudges = np.max(snrs) / np.min(snrs), np.linspace(-0.025, 0.025, len(styles))
    for (i, j), axes in np.ndenumerate(panels):
        for (method, style), nudge in zip(styles.items(), np.power(*nudges), strict=True):
            x, resampled = nudge * np.array(snrs), curves[method][i, j]
            axes.plot(x, resampled[:, 0], label=method, markersize=4, linewidth=1.2, **style)
            ends = np.percentile(resampled[:, 1:], [15.87, 84.13], axis=1)
            axes.vlines(x, *ends, color=style["color"], linewidth=1)
        axes.set(xscale="log", yscale="log")
        axes.set_title(f"{list(SCENES)[i]} line, order {ORDERS[j]}", fontsize=10)
        axes.set_xticks(snrs, map(str, snrs))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    figure.supylabel(label, fontsize=10)
    panels[-1, 1].set_xlabel("signal-to-noise of a pixel")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def read_options(description: str, arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=1000, help="spectra a setting")
    parser.add_argument(
        "--quick", dest="count", action="store_const", const=3, help="the same as --count 3"
    )
    parser.add_argument("--figure", help="where to save the figure")
    return parser.parse_args(arguments)

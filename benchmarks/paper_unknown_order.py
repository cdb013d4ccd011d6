"""One of the paper's experiments: the error in log N when the continuum's order is 0, 1 or 2.

    python benchmarks/paper_unknown_order.py [--quick] [--figure PATH]

The reference is marginalized over the coefficients of the true order. A method with the flat prior
is compared with a reference that has it too. Every method gets the same spectra. The tables are
printed as Markdown, with bootstrap errors.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# ruff: noqa: E402
import numpy as np
import paper_methods as paper
from scipy import stats
from simulation import print_row

import astro_amlc as am

SNRS = (10, 30, 100)
BAND = 1.05  # where the figure's grey band ends
# One more coefficient is kept if it lowers chi-square by this much: a test at the 5% level.
THRESHOLD = stats.chi2(1).isf(0.05)
# The flat prior's density is 1 for each coefficient, where the continuum's height is 1.
PRIORS = {"": am.ScaledPrior(), ", flat prior": am.FlatPrior(width=1.0)}
STYLES = {
    "highest order": {"color": "#D55E00", "marker": "^"},
    "highest order, flat prior": {"color": "#E69F00", "marker": "^", "linestyle": "--"},
    "averaged": {"color": "#0072B2", "marker": "o"},
    "averaged, flat prior": {"color": "#56B4E9", "marker": "o", "linestyle": "--"},
    "averaged, orders 0-4": {"color": "#000000", "marker": "s"},
    "selected order": {"color": "#009E73", "marker": "v"},
}


def select_order(bench: paper.Bench, flux: np.ndarray, sigma: float) -> float:
    """Raise the order of a joint fit until a likelihood-ratio test first refuses."""
    logN, squares = bench.joint(flux, paper.ORDERS[0])
    for order in paper.ORDERS[1:]:
        next_logN, next_squares = bench.joint(flux, order)
        if squares - next_squares < THRESHOLD * sigma**2:
            break
        logN, squares = next_logN, next_squares
    return logN


def methods(
    bench: paper.Bench, flux: np.ndarray, sigma: float, order: int, continuum: np.ndarray
) -> dict[str, float]:
    found, top = {}, max(paper.ORDERS)
    for suffix, prior in PRIORS.items():
        fits = {
            orders: bench.marginalized(flux, sigma, am.Legendre(orders, prior=prior))
            for orders in {order, top, paper.ORDERS}
        }
        found["reference" + suffix] = fits[order]
        found["highest order" + suffix] = fits[top]
        found["averaged" + suffix] = fits[paper.ORDERS]
    found["averaged, orders 0-4"] = bench.marginalized(flux, sigma, am.Legendre())
    found["selected order"] = select_order(bench, flux, sigma)
    return found


def print_means(title: str, rows: paper.Errors) -> None:
    print(f"\n{title}\n")
    print_row("method", "line", *(f"order {each}" for each in paper.ORDERS), header=True)
    for method, each in rows.items():
        for name, by_order in zip(paper.SCENES, each.mean(axis=2), strict=True):
            print_row(method, name, *map(paper.with_error, by_order))


def report(errors: paper.Errors, figure_path: str | None) -> None:
    rmse = paper.resampled_rmse(errors)
    ratios = {
        method: rmse[method] / rmse["reference, flat prior" if "flat" in method else "reference"]
        for method in STYLES
    }
    paper.print_settings("RMSE of log N (dex)", rmse, SNRS, digits=4)
    paper.print_settings("RMSE over the reference's", ratios, SNRS)
    print_means("RMSE over the reference's: the mean over S/N", ratios)
    # Where RMSE goes as 1/(S/N), a ratio of RMSEs is the ratio of S/N that makes them equal.
    snr = {each: rmse["highest order" + each] / rmse["averaged" + each] for each in PRIORS}
    rows = {"S/N" + each: ratio for each, ratio in snr.items()}
    rows |= {"observing time" + each: ratio**2 for each, ratio in snr.items()}
    print_means("What the highest order needs to match the average: the mean over S/N", rows)
    for method in ("averaged", "averaged, orders 0-4"):
        each = ratios[method].reshape(-1, 1 + paper.N_RESAMPLES)
        worst, n_over = each[each[:, 0].argmax()], np.sum(each[:, 0] > BAND)
        print(f"\n{method}: at most {paper.with_error(worst)};", end=" ")
        print(f"{n_over} of {len(each)} settings are over {BAND}")

    if figure_path:
        figure = paper.draw(ratios, STYLES, SNRS, "RMSE of log N, over that with the true order")
        selected = ratios["selected order"][..., 0].reshape(-1, len(SNRS))
        for axes, values in zip(figure.axes, selected, strict=True):
            axes.set(yscale="linear", ylim=(0.96, 1.36))
            axes.axhspan(1, BAND, color="0.92", zorder=0)
            style = {"color": STYLES["selected order"]["color"], "fontsize": 9, "va": "top"}
            for x, value, side in zip(SNRS, values, ("left", "center", "right"), strict=True):
                if value > 1.36:
                    axes.text(x, 1.35, f"↑ {value:.1f}", ha=side, **style)
        figure.savefig(figure_path, dpi=110)


def main(arguments: list[str] | None = None) -> paper.Errors:
    options = paper.read_options(__doc__, arguments)
    errors = paper.measure(methods, SNRS, options.count)
    report(errors, options.figure)
    return errors


if __name__ == "__main__":
    main()

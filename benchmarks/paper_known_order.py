"""One of the paper's experiments: the error in log N when the continuum's order is known.

    python benchmarks/paper_known_order.py [--quick] [--figure PATH]

Every method gets the same spectra. The tables are printed as Markdown, with bootstrap errors.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# ruff: noqa: E402
import numpy as np
import paper_methods as paper
from simulation import print_row

import astro_amlc as am

SNRS = (5, 10, 15, 25)
STYLES = {
    "true continuum": {"color": "#000000", "marker": "s"},
    "joint fit": {"color": "#D55E00", "marker": "^"},
    "line-free pixels": {"color": "#009E73", "marker": "v"},
    "marginalized": {"color": "#0072B2", "marker": "o"},
    "marginalized, flat prior": {"color": "#56B4E9", "marker": "o", "linestyle": "--"},
}


def methods(
    bench: paper.Bench, flux: np.ndarray, sigma: float, order: int, continuum: np.ndarray
) -> dict[str, float]:
    known = bench.given_continuum(flux, continuum)
    flat = am.Legendre(order, prior=am.FlatPrior())
    return {
        "true continuum": known[2],
        "joint fit": bench.joint(flux, order)[0],
        "line-free pixels": bench.line_free(flux, order, known),
        "marginalized": bench.marginalized(flux, sigma, am.Legendre(order)),
        "marginalized, flat prior": bench.marginalized(flux, sigma, flat),
    }


def report(errors: paper.Errors, figure_path: str | None) -> None:
    rmse = paper.resampled_rmse(errors)
    paper.print_settings("RMSE of log N (dex)", rmse, SNRS, digits=4)
    ratios = {name: each / rmse["marginalized"] for name, each in rmse.items()}
    del ratios["marginalized"]
    paper.print_settings("RMSE over that of the marginalized fit", ratios, SNRS)

    print("\nAt S/N 5: 68% of errors within (dex); the share of errors over 1 dex\n")
    print_row("line", "order", *errors, header=True)
    for i, name in enumerate(paper.SCENES):
        for j, order in enumerate(paper.ORDERS):
            sizes = [np.abs(each[i, j, 0]) for each in errors.values()]
            cells = [f"{np.percentile(a, 68.27):.3f}; {np.mean(a > 1):.1%}" for a in sizes]
            print_row(name, order, *cells)

    if figure_path:
        figure = paper.draw(rmse, STYLES, SNRS, "RMSE of log N (dex)")
        for axes in figure.axes:
            axes.yaxis.get_major_locator().set_params(subs=(1, 2, 5))
        figure.savefig(figure_path, dpi=110)


def main(arguments: list[str] | None = None) -> paper.Errors:
    options = paper.read_options(__doc__, arguments)
    errors = paper.measure(methods, SNRS, options.count)
    report(errors, options.figure)
    return errors


if __name__ == "__main__":
    main()

"""The ``astro-amlc`` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from . import AmlcError, GaussianLSF, VoigtLine, example_spectrum, fit

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    Parameters
    ----------
    arguments : list of str, optional
        The default is the command line.
    """
    parser = argparse.ArgumentParser(
        prog="astro-amlc", description="Fit absorption lines with the continuum marginalized."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="fit a simulated spectrum and draw the fit")
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("astro_amlc_demo.png"),
        help="the figure to write: PNG, PDF or SVG (default: %(default)s)",
    )
    demo.add_argument("--seed", type=int, default=0, help="seeds the noise (default: 0)")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        demo.error("--seed must not be negative")
    if options.output.suffix.lower() not in (".png", ".pdf", ".svg"):
        demo.error("--output must end in .png, .pdf or .svg")
    if not options.output.parent.is_dir():
        demo.error(f"--output: there is no folder {options.output.parent}")
    try:
        return _demo(options.output, options.seed)
    except (AmlcError, OSError) as error:
        print(f"astro-amlc: {error}", file=sys.stderr)
        return 1


def _demo(output: Path, seed: int) -> int:
    print(f"Fitting a simulated spectrum (seed {seed}): two Mg II components, curved continuum.")
    print("The first run compiles the numerical kernels, which takes a while.\n", flush=True)
    spectrum = example_spectrum(seed)
    blue = VoigtLine("Mg II", z=0.99995, b=20, logN=12.8, name="blue")
    red = VoigtLine("Mg II", z=1.00045, b=15, logN=12.8, name="red")
    result = fit(blue * red, spectrum, lsf=GaussianLSF(fwhm=spectrum.meta["fwhm"]))
    print(result)

    print(f"\n{'line':<6}{'parameter':<10}{'truth':>10}{'fitted':>11}{'error':>11}{'off by':>13}")
    for line, truth in zip(result.lines, spectrum.meta["truth"], strict=True):
        for name, label, digits in (("z", "z", 6), ("b", "b (km/s)", 2), ("logN", "log N", 3)):
            value, std = getattr(line, name).value, getattr(line, name).std
            print(
                f"{line.name:<6}{label:<10}{truth[name]:>10.{digits}f}{value:>11.{digits}f}"
                f"{std:>11.{digits}f}{(value - truth[name]) / std:>+7.1f} sigma"
            )

    figure = result.plot()
    figure.legends[0].set_title("Simulated spectrum")
    figure.savefig(output)
    print(f"\nWrote {output}")
    return 0 if result.converged else 1

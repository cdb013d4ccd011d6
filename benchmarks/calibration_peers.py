"""Two usual ways to fit a line, for the calibration study to set beside astro_amlc.

Both are told the continuum's true order where it has one, and otherwise use 3.
"""

import warnings

import astropy.units as u
import numpy as np
from astropy.modeling.models import Chebyshev1D
from simulation import KNOWN_CONTINUUM, C, Scene
from specutils import Spectrum
from specutils.fitting import fit_continuum

import astro_amlc as am

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # VoigtFit's own data files make numpy.loadtxt warn.
    import VoigtFit


def normalize_then_fit(
    scene: Scene, start: np.ndarray, flux: np.ndarray, sigma: float, order: int
) -> am.FitResult:
    """Divide by specutils' continuum, fitted where the true line absorbs little, then fit the line.

    The line-free pixels are those that lose under 1%; for a damped line, the outer 30%.
    """
    absorbed = 1 - scene.observe(scene.transmittance)
    edge = min(np.abs(scene.velocity[absorbed > 0.01]).max(), 0.7 * scene.half_width)
    outside = np.abs(scene.velocity) > edge
    axis = scene.wavelength * u.AA
    spectrum = Spectrum(flux[outside] * u.one, axis[outside])
    model = Chebyshev1D(order, domain=scene.wavelength[[0, -1]], c0=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Astropy advises a linear fitter.
        continuum = np.asarray(fit_continuum(spectrum, model=model)(axis))
    segment = scene.segment(flux / continuum, sigma / np.abs(continuum), continuum=KNOWN_CONTINUUM)
    return am.fit(scene.model(start), segment)


def voigtfit_joint(
    scene: Scene, start: np.ndarray, flux: np.ndarray, sigma: float, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the lines and a Chebyshev continuum together in VoigtFit, run to convergence.

    It gives values and errors, as rows of z, b and log N. They are NaN if VoigtFit stops.
    """
    transition = scene.transition
    ion = transition.ion.replace(" ", "")
    tag = f"{ion}_{int(transition.wavelength_aa)}"
    dataset = VoigtFit.DataSet(scene.z)
    dataset.verbose, dataset.cheb_order = False, order
    errors = np.full(flux.size, sigma)
    dataset.add_data(scene.wavelength.copy(), flux.copy(), scene.fwhm, err=errors, normalized=True)
    dataset.add_line(tag, velspan=0.1 * C)
    line = dataset.lines[tag]
    line.l0, line.f, line.gam = transition.wavelength_aa, transition.f, transition.gamma_hz
    for z, b, logN in start:
        dataset.add_component(ion, z, b, logN, var_b=not scene.fixed_b)
    dataset.prepare_dataset(norm=False, mask=False, verbose=False, check_lines=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            best, _ = dataset.fit(verbose=False, sampling=12, ftol=1e-8)
        except ValueError as error:
            # Its Voigt formula divides by the distance from the centre, so a grid point all but on
            # the centre spoils the profile. lmfit drops those residuals, and MINPACK objects.
            if "changed size" not in str(error):
                raise
            return np.full(start.shape, np.nan), np.full(start.shape, np.nan)
    found = [[best.params[f"{n}{k}_{ion}"] for n in ("z", "b", "logN")] for k in range(len(start))]
    values = np.array([[each.value for each in row] for row in found])
    return values, np.array([[each.stderr for each in row] for row in found], dtype=float)

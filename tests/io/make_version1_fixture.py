"""The simulated fit in result_version1.asdf, which uses most of the file format.

Running this writes a new file of the given name. The committed one stands for files that users
hold, so never replace it: add another for each new format version.
"""

import sys

import astropy.units as u
import numpy as np
from astropy.convolution import Gaussian1DKernel
from astropy.modeling.models import Const1D, Gaussian1D, PowerLaw1D
from astropy.nddata import InverseVariance, StdDevUncertainty
from scipy import sparse, stats
from specutils import Spectrum

import astro_amlc as am

FLUX_UNIT = u.Unit("1e-17 erg / (s cm2 Angstrom)")
KMS = u.km / u.s


def make_model():
    # Its own atomic data, so that a change to the bundled table cannot alter the simulation.
    doublet = [
        am.Transition(2796.3543, 0.6155, 2.625e8, 24.305, "Mg II"),
        am.Transition(2803.5315, 0.3058, 2.595e8, 24.305, "Mg II"),
    ]
    iron = am.Transition(2600.1729, 0.239, 2.7e8, 55.845, "Fe II")
    model = am.cloud({tuple(doublet): 13.1, iron: 13.2}, 1.0, 20, 1e4, name="α")
    model[0].b.bounds = (2, 80)
    band = am.GaussianLine(5598, 0.4, 0.2, name="band", fixed={"width": True})
    grey = Const1D(1.0, fixed={"amplitude": True})
    return model * band * grey


def make_segments(model):
    rng = np.random.default_rng(1)

    def observe(wavelength, continuum, sigma):
        smooth = np.convolve(model(wavelength), Gaussian1DKernel(1.2).array, "same")
        smooth[:5] = smooth[-5:] = 1
        return rng.normal(continuum * smooth, sigma)

    # A calibrated spectrum, whose two segments share a power law.
    x = np.linspace(5585, 5615, 240)
    flux = observe(x, 10 * (x / 5600) ** -1.5, 0.3)
    flux[7] = np.nan
    mask = np.arange(x.size) == 30
    errors = InverseVariance(np.full(x.size, 0.3**-2))
    first = Spectrum(flux * FLUX_UNIT, x * u.AA, uncertainty=errors, mask=mask)
    law = PowerLaw1D(10 * FLUX_UNIT, 5600 * u.AA, 1.5, fixed={"x_0": True, "alpha": True})
    law.amplitude.bounds = (0, None)
    narrow = am.NormalPrior(0 * FLUX_UNIT, [0.04, 0.01] * FLUX_UNIT**2)
    offsets = np.linspace(-40, 40, 41)
    profiles = np.exp(-0.5 * (offsets / [[8.0], [8.1]]) ** 2)

    # Counts on a falling axis in nm and in air, with correlated noise.
    x = np.linspace(5206, 5195, 100)
    axis = x / 1.0002785 / 10 * u.nm
    errors = StdDevUncertainty(np.full(x.size, 20.0))
    second = Spectrum(observe(x, 900, 20) * u.adu, axis, uncertainty=errors, meta={"medium": "air"})
    covariance = sparse.diags_array([40.0, 400.0, 40.0], offsets=[-1, 0, 1], shape=(100, 100))
    star = Spectrum(np.linspace(0.99, 1.01, 20) * u.one, np.linspace(5180, 5220, 20) * u.AA)

    # Bare arrays, already normalized.
    x = np.linspace(5602, 5612, 60)
    blur = sparse.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(60, 60))
    bump = Gaussian1D(0.01, 5610, 1, fixed={"mean": True, "stddev": True}) + Const1D(0.0)
    bump.amplitude_1.fixed = True
    return [
        am.Segment(
            first,
            (5585, 5601) * u.AA,
            exclude=(5587, 5587.5) * u.AA,
            continuum=am.Legendre([0, 1], prior=narrow, weights=[3, 1], mean=law),
            lsf=am.GaussianLSF(19 * KMS),
            noise_scale="fit",
            name="blue",
        ),
        am.Segment(
            first,
            (5601.01, 5615) * u.AA,
            continuum=am.Legendre(0, prior=am.ScaledPrior([0.1, 1]), mean=law),
            lsf=am.TabulatedLSF(offsets * KMS, profiles, [5500, 5700] * u.AA),
        ),
        am.Segment(
            second,
            continuum=[am.Spline(900 * KMS), am.Templates(star, orders=[0, 1])],
            foreground=am.Legendre(0, prior=am.NormalPrior(0, 25)),
            lsf=Gaussian1DKernel(1.2),
            covariance=covariance,
            velocity_shift="fit",
        ),
        am.Segment.from_arrays(
            x,
            rng.normal(blur @ model(x), 0.02),
            0.02,
            (5603, 5611) * u.AA,
            continuum=am.LinearBasis(np.vander(x - 5607, 2), prior=am.FlatPrior(4), mean=bump),
            lsf=blur,
            noise_scale=1.1,
            velocity_shift=0.5 * KMS,
        ),
    ]


def make_result():
    model = make_model()
    priors = {"logN_1": stats.norm(13.2, scale=0.5), "b_0": stats.lognorm(0.7, scale=20)}
    return am.fit(model, make_segments(model), priors=priors)


if __name__ == "__main__":
    make_result().write(sys.argv[1])

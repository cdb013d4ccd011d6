"""Fill numba's cache, so that processes that start together do not each compile the kernels."""

import astropy.units as u
import numpy as np

import astro_amlc as am
from astro_amlc.core import BandedOperator, MarginalizedLikelihood
from astro_amlc.core.kernels.trust_step import BLOCK_SIZE, propose_step

spectrum = am.example_spectrum()
lsf = am.GaussianLSF(spectrum.meta["fwhm"])
offsets = np.linspace(-20, 20, 41)
table = am.TabulatedLSF(offsets * u.km / u.s, np.exp(-((offsets / 7) ** 2)))
doublet = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
# A model with a Lyman series has kernels of its own.
hydrogen = am.VoigtLine("H I", z=1.0, fixed=dict.fromkeys(("z", "b", "logN"), True))

for model in (doublet, doublet * hydrogen):
    result = am.fit(model, spectrum, lsf=lsf, progress=False)
    log_p = am.log_probability(result.model, spectrum, lsf=lsf)
    log_p(np.array([log_p.start, log_p.start]))
    problem = result.solution.problem
    problem.log_likelihoods(np.tile(result.solution.minimum.x, (100, 1)))
result.sample(0, progress=False, ess=10, r_hat=2)
result.equivalent_width("Mg II 2796")
am.fit(doublet, spectrum, lsf=table, continuum=am.Spline(20 * u.km / u.s), progress=False)
am.find_systems(spectrum, lsf=lsf, progress=False)

ones = np.ones(20)
# The step of a fit with hundreds of parameters.
propose_step(
    ones, np.array([-ones, 2 * ones, ones]), ones, np.eye(20), 1.0, np.zeros((20, BLOCK_SIZE))
)
for operator in (None, BandedOperator(np.arange(20), ones[:, None], 20)):
    MarginalizedLikelihood(ones, ones, ones[:, None], L=operator).logp_and_gradient(ones)
MarginalizedLikelihood(ones, np.eye(20) + 0.1, ones[:, None]).logp_and_gradient(ones)

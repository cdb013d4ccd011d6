"""Fill numba's cache, so that processes that start together do not each compile the kernels."""

import numpy as np

import astro_amlc as am
from astro_amlc.core import BandedOperator, MarginalizedLikelihood

spectrum = am.example_spectrum()
model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
lsf = am.GaussianLSF(spectrum.meta["fwhm"])
result = am.fit(model, spectrum, lsf=lsf)
log_p = am.log_probability(result.model, spectrum, lsf=lsf)
log_p(np.array([log_p.start, log_p.start]))

ones = np.ones(20)
for operator in (None, BandedOperator(np.arange(20), ones[:, None], 20)):
    MarginalizedLikelihood(ones, ones, ones[:, None], L=operator).logp_and_gradient(ones)

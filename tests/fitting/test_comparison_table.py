"""How the table of `FitResult.compare` prints."""

import astropy.units as u

import astro_amlc as am


def test_a_comparison_prints_two_digits_of_each_error():
    spectrum = am.example_spectrum()
    model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
    table = am.fit(model, spectrum, lsf=am.GaussianLSF(spectrum.meta["fwhm"])).compare()
    for name in ("z_0", "b_0", "logN_0", "total_logN_MgII"):
        printed = table[name, f"{name}_std"].pformat()[-1].split()
        value, std = (u.Quantity(table[each][-1]).value for each in (name, f"{name}_std"))
        assert printed == str(am.Measurement(value, std)).split(" ± ")

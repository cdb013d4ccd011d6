"""Write the folder that pins version 1 of the output format. It must never be written again.

python tests/survey/make_survey_version1.py
"""

from pathlib import Path

from survey_spectra import LINE, OPTIONS, redshifts, spectrum

import astro_amlc as am

if __name__ == "__main__":
    folder, z = Path(__file__).with_name("survey_version1"), redshifts(3)
    spectra = [spectrum(0, z[0]), None, spectrum(2, z[2])]
    am.fit_many(LINE, spectra, redshifts=z, output=folder, workers=1, batch_size=2, **OPTIONS)
    (folder / ".lock").unlink(missing_ok=True)

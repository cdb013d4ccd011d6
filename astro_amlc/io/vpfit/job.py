"""Read a whole VPFIT fit: its lines, spectra, regions, atomic data and settings."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from ..._utils.errors import AmlcError
from ...lines import VoigtLine
from ...lines.products import product
from ...observation import Segment
from ...observation.continuum.bases import Legendre
from ...observation.options import OPTIONS
from ..local_file import local_path
from .adjustments import Adjustments
from .columns import LabelledLine
from .components import make_components, read_atomic_data, read_fits, widen_bounds
from .findings import Findings
from .rows import UNIDENTIFIED, RegionRow, StoredFit
from .setup_file import Setup, read_setup
from .spectra import JobSpectrum, find_spectrum, read_job_spectrum, region_lsf

_Path = str | os.PathLike[str]


def read_vpfit_job(
    path: _Path,
    data: _Path | None = None,
    atoms: _Path | None = None,
    *,
    setup: _Path | None = None,
    **options: Any,
) -> tuple[Model, list[Segment]]:
    """Read a VPFIT ``fort.26`` or ``fort.13`` with all that it needs, ready for `fit`.

    Each region becomes a segment of the normalized spectrum, with the region's resolution. Its
    continuum, zero level and shift have the freedom that the file's ``<>``, ``__`` and ``>>`` rows
    give them, and no more. Whatever is left out or changed is named in one warning.

    Parameters
    ----------
    path : str or path
    data : str or path, optional
        The folder of the spectra, which may be gzipped. By default they are where the file says,
        starting from its own folder.
    atoms : str or path, optional
        The atomic data. The default is an ``atom.dat`` beside the file or one folder up, and
        without one the bundled data.
    setup : str or path, optional
        VPFIT's settings. The default is a ``vp_setup.dat`` in the same two places.
    **options
        Keywords of `Segment` for every region, in place of what the file says: ``noise="given"``
        takes the errors as VPFIT does, and ``continuum=`` frees the continuum.

    Returns
    -------
    model : astropy.modeling.Model
        As from `read_vpfit`. ``meta["inputs"]`` lists every file that was read.
    segments : list of Segment
        In the file's order.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import astro_amlc as am
    >>> spectrum = am.example_spectrum()
    >>> columns = spectrum.wavelength, spectrum.flux, spectrum.uncertainty.quantity
    >>> table = np.transpose([*columns, spectrum.meta["continuum"]])
    >>> rows = '''
    ... %% qso.dat  1  5586.0  5614.0  vfwhm=12.0
    ...  MgII  1.0000    0.0  14.0    0.0  13.1  0.0  0
    ...  MgII  1.0004    0.0   9.0    0.0  12.5  0.0  0
    ...  <>    3.6065SZ  0.0   0.0SB  0.0   1.0  0.0  1
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/qso.dat", table)
    ...     _ = pathlib.Path(folder, "fort.26").write_text(rows)
    ...     result = am.fit(*am.read_vpfit_job(f"{folder}/fort.26"))
    >>> print(f"{result.total_logN('Mg II').value:.1f}")
    13.2
    """
    if unknown := sorted(options.keys() - OPTIONS.keys()):
        raise AmlcError(f"read_vpfit_job has no {unknown[0]}=. Segments take {', '.join(OPTIONS)}.")
    path = local_path(path)
    fits, findings = read_fits(path), Findings()
    atoms, setup = _nearby(path, "atom.dat", atoms), _nearby(path, "vp_setup.dat", setup)
    atomic, settings = read_atomic_data(atoms), read_setup(setup)
    components = make_components(fits, atomic, settings.lastchtied, findings)
    if not all(fit.regions for fit in fits):
        findings.refusals.append(
            "It lists no region. Add a line such as '%% qso.fits 1 5586.0 5614.0 vfwhm=6.6' for "
            "each, or read the lines alone with read_vpfit."
        )
    findings.refuse(f"Cannot read {path}")

    cutter = _Cutter(path, None if data is None else local_path(data), settings, options, findings)
    segments = [segment for fit in fits for segment in cutter.segments(fit)]
    findings.refuse(f"Cannot read {path}")
    regions = [region for fit in fits for region in fit.regions]
    lines = [
        _confined(each, fit, regions, findings)
        for fit, own in zip(fits, components, strict=True)
        for each in own
    ]
    _bound(lines, settings)
    if atoms and (absent := {str(each.ion) for each in lines} - {*atomic, UNIDENTIFIED}):
        findings.changes.append(
            f"{atoms} lacks {', '.join(sorted(absent))}: bundled data are used."
        )
    findings.warn(f"The fit differs from {path}")
    model = product(lines)
    model.meta["inputs"] = [str(each) for each in (path, atoms, setup, *cutter.files) if each]
    return model, segments


def _nearby(job: Path, name: str, given: _Path | None) -> Path | None:
    if given is not None:
        return local_path(given)
    folder = Path(os.path.abspath(job)).parent
    return next(filter(os.path.isfile, (folder / name, folder.parent / name)), None)


class _Cutter:
    """Makes the segments of a job, and reads each spectrum once."""

    def __init__(
        self,
        job: Path,
        data: Path | None,
        setup: Setup,
        options: dict[str, Any],
        findings: Findings,
    ) -> None:
        self._job, self._data, self._setup = job, data, setup
        self._options, self._findings = options, findings
        self._spectrum = cache(self._read)
        self._taken: list[RegionRow] = []
        self.files: list[Path] = []

    def segments(self, fit: StoredFit) -> list[Segment]:
        adjustments, segments = Adjustments(fit, self._findings), []
        for index, region in enumerate(fit.regions):
            try:
                segments.append(self._segment(region, index, adjustments))
            except AmlcError as error:
                cause = f"Cannot read {self._job}: line {region.number}: {error}"
                raise type(error)(cause) from error.__cause__
        return segments

    def _read(self, name: str, number: int) -> JobSpectrum:
        file = find_spectrum(name, self._job, self._data)
        spectrum = read_job_spectrum(file, number, self._setup.sigscalemult[0])
        self.files += spectrum.files
        return spectrum

    def _overlaps(self, region: RegionRow) -> list[u.Quantity]:
        """Give the edges that earlier regions already hold, which VPFIT would count twice."""
        same = [e for e in self._taken if (e.file, e.spectrum) == (region.file, region.spectrum)]
        self._taken.append(region)
        shared = [(max(region.start, each.start), min(region.end, each.end)) for each in same]
        shared = [(start, end) for start, end in shared if start < end]
        # More than that is no slip at an edge, and is left for the fit to point out.
        if sum(end - start for start, end in shared) > 0.5 * (region.end - region.start):
            return []
        return [limits * u.AA for limits in shared]

    def _segment(self, region: RegionRow, index: int, adjustments: Adjustments) -> Segment:
        source, is_normalized, (file, *_) = self._spectrum(region.file, region.spectrum)
        options: dict[str, Any] = {
            "name": f"{file.name.removesuffix('.gz').rpartition('.')[0] or file.name} {{region}}",
            "exclude": self._overlaps(region),
            "velocity_shift": adjustments.shift(index),
        }
        if "lsf" not in self._options:
            options["lsf"] = region_lsf(region, source, self._findings)
        if is_normalized and "continuum" not in self._options:
            options |= adjustments.bases(index, source.axis.unit)
        elif adjustments.has_zero_level(index):
            options["foreground"] = Legendre(0)
        if not is_normalized and "continuum" not in self._options:
            self._findings.changes.append(
                f"{file} is not normalized and has no continuum, so the default one is "
                "marginalized. Give continuum= to choose."
            )
        limits = [region.start, region.end] * u.AA
        return Segment(replace(source, meta=None), limits, **options | self._options)


def _confined(
    component: LabelledLine, fit: StoredFit, regions: list[RegionRow], findings: Findings
) -> VoigtLine:
    """Leave a line that belongs to one region with the transitions that lie nearest to it."""
    row, line = component
    if not row.region or len(regions) == 1:
        return line
    own = regions.index(fit.regions[row.region - 1])
    centers = np.array([[each.wavelength_aa * (1 + row.z.value)] for each in line.transitions])
    starts, ends = np.array([(each.start, each.end) for each in regions]).T
    distances = np.abs(centers - np.clip(centers, starts, ends))
    is_nearest = distances == distances.min(axis=1, keepdims=True)
    if not is_nearest[:, own].any() or is_nearest[is_nearest[:, own]].sum(axis=1).max() > 1:
        findings.changes.append(
            f"line {row.number} applied to region {row.region} only, and now to all."
        )
        return line
    kept = [each for each, near in zip(line.transitions, is_nearest[:, own], strict=True) if near]
    confined = VoigtLine(kept, name=line.name, series_limit=False)
    for name in line.param_names:
        for key in ("value", "std", "fixed", "tied", "bounds"):
            setattr(getattr(confined, name), key, getattr(getattr(line, name), key))
    return confined


def _bound(lines: list[VoigtLine], setup: Setup) -> None:
    named = {line.name: line for line in lines}
    for line in lines:
        setup.bound(line)
        if not (line.b.fixed or line.b.tied or line.temperature.fixed):
            # At b = 0 the width has no slope, so that a fit could not leave it.
            line.b.value = max(line.b.value, line.b.min)
    for line in lines:
        if line.b.tied:
            line.b.value = named[line.b.tied.name].b.value
        widen_bounds(line)

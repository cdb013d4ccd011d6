"""From a row of the search's table to a full fit."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Row, Table

from ..._utils.errors import AmlcError
from ..._utils.types import Regions, Spectra
from ...core.voigt import C_KMS
from ...lines import VoigtLine
from ...lines.atomic.catalogue import Transition
from ...lines.parameter import to_float
from ...lines.units import KMS
from ...observation.regions import parse_regions
from ...observation.several_spectra import list_members
from ...observation.windows import suitable_windows
from ...results.fit import fit
from ...results.fit_result import FitResult
from ..damped import DAMPED_B
from ..finder import find_components
from .damped import AIRGLOW_KMS
from .exposures import stated_lsf
from .kinds import HYDROGEN, LYMAN_ALPHA, line_named, usual_lines

_NEEDED = ("ion", "z", "logN", "transition", "v_min", "v_max")
# How far beyond a row's velocities components are sought, in km/s.
_SLACK = 20.0
# Up to this redshift, the window of a damped line can reach Lyα at rest.
_NEAR_AIRGLOW = 0.1


def fit_system(
    row: Row | Mapping[str, Any], data: Spectra, regions: Regions | None = None, **options: Any
) -> FitResult:
    """Fit one of the systems that `find_systems` found in full, with any other lines beside it.

    A metal ion gets `find_components` in its usual transitions, between the row's ``v_min`` and
    ``v_max``. Damped H I gets a `fit` of Lyα, with b fixed, in a window that holds its wings.
    The Earth's own Lyα, within 350 km/s of rest, is left out of it.

    Parameters
    ----------
    row : astropy.table.Row
        Such as ``systems[0]``.
    data : Spectrum, or a list of those
        What was searched.
    regions : optional
        As for `fit`, in place of the windows.
    **options
        The keywords of that function. ``interlopers`` is ``"fit"`` unless you give another, and
        ``lsf`` is the resolution that the spectrum states, if it does.

    Returns
    -------
    FitResult

    Examples
    --------
    >>> import astro_amlc as am
    >>> spectrum = am.example_spectrum()
    >>> lsf = am.GaussianLSF(spectrum.meta["fwhm"])
    >>> systems = am.find_systems(spectrum, lsf=lsf)
    >>> am.fit_system(systems[0], spectrum, lsf=lsf).table["logN"].round(1).tolist()
    [13.1, 12.5]
    """
    names = getattr(row, "colnames", row if isinstance(row, Mapping) else ())
    if isinstance(row, Table) or not names:
        raise AmlcError("Give one row of the table that find_systems returns, as in systems[0].")
    if missing := [name for name in _NEEDED if name not in names]:
        raise AmlcError(
            f"The row has no {', '.join(missing)}. Give one row of the table that find_systems "
            "returns. To read that back, save it as .ecsv or .fits: .csv renames its columns."
        )
    options = {"interlopers": "fit"} | options
    if options.get("lsf") is None:
        stated = [stated_lsf(each) for each in list_members(data)]
        options["lsf"] = stated if len(stated) > 1 else stated[0]
    ion, z = str(row["ion"]), float(row["z"])
    if ion == HYDROGEN:
        line = VoigtLine(str(row["transition"]), z, DAMPED_B, row["logN"], fixed={"b": True})
        if regions is None:
            regions = suitable_windows(line, data, medium=options.get("medium"))
        if z < _NEAR_AIRGLOW:
            given = options.get("exclude")
            options["exclude"] = [*parse_regions(() if given is None else given), _airglow()]
        return fit(line, data, regions, **options)
    low, high = (to_float(row[name], KMS, name) for name in ("v_min", "v_max"))
    options.setdefault("velocity_range", (low - _SLACK, high + _SLACK))
    return find_components(transitions_of(row), data, regions, z=z, **options)


def _airglow() -> u.Quantity:
    reach = np.array([-AIRGLOW_KMS, AIRGLOW_KMS]) / C_KMS
    return LYMAN_ALPHA.wavelength_aa * np.exp(reach) * u.AA


def transitions_of(row: Row | Mapping[str, Any]) -> list[Transition]:
    """Give a row's own transition, and the other usual ones of its ion."""
    if row["ion"] is np.ma.masked or not row["ion"]:
        raise AmlcError("A row has no ion, since its spectrum failed. Leave it out; see its error.")
    return list(dict.fromkeys([line_named(str(row["transition"])), *usual_lines(str(row["ion"]))]))

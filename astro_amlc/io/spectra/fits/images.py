"""Spectra stored as FITS images, with errors in other extensions, rows or bands."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from astropy.io import fits

from ...._utils.errors import AmlcError
from ..assembly import assemble
from ..names import Column, describe
from ..orders import doubt_repeats, label_rows
from ..request import Label, Request, choose_targets, example_columns, listing
from ..roles import choose_columns, name_the_errors
from ..stored import StoredSpectrum, check_pixels, check_spectra
from .axis import SPECTRAL_TYPE, Axis, has_any_axis, has_axis, read_axis
from .cards import number, text
from .header import medium_of_type, read_headers
from .linear_terms import original_axis, world_axis

_UNCERTAINTY_CLASSES = {"VarianceUncertainty": "variance", "InverseVariance": "ivar"}
# What ESO says an error extension holds. No role stands for 1 / sigma.
_ESO_ERRORS = {"RMSE": "sigma", "MSE": "variance", "INVMSE": "ivar", "INVRMSE": None}
# An image this narrow has a quantity in each column, and not a spectrum in each row.
_MOST_QUANTITIES = 9


def image_hdus(hdus: fits.HDUList) -> list[fits.ImageHDU]:
    """Give the images that hold something."""
    return [hdu for hdu in hdus if hdu.is_image and hdu.shape and min(hdu.shape) > 0]


def read_images(hdus: fits.HDUList, request: Request) -> list[StoredSpectrum] | None:
    """Read the images as spectra, or give None if there are none."""
    groups = _groups(image_hdus(hdus))
    labels = {id(hdu): hdu.name or f"HDU {i}" for i, hdu in enumerate(hdus)}
    extensions = []
    for version, images in groups.items():
        columns = [_describe(hdu, labels[id(hdu)], i == 0) for i, hdu in enumerate(images)]
        named = request if len(images) == 1 else _by_name(request, list(labels.values()))
        spectra = _read_group(images, columns, hdus[0].header, named)
        if len(groups) > 1:
            for stored in spectra:
                stored.order = version if stored.order is None else f"{stored.order}/{version}"
        extensions.append(spectra)
    if len(groups) > 1 and request.order is None:
        doubt_repeats(extensions)
    return [stored for spectra in extensions for stored in spectra] if groups else None


def _groups(images: list[fits.ImageHDU]) -> dict[int, list[fits.ImageHDU]]:
    """Put each repeat of a name, as in SCI ERR SCI ERR, in a group of its own."""
    groups: dict[int, list[fits.ImageHDU]] = {}
    seen: Counter[str] = Counter()
    for hdu in images:
        check_pixels(np.prod(hdu.shape, dtype=float))
        seen[hdu.name] += 1
        repeats = bool(hdu.name) and describe(hdu.name).role is not None
        version = int(number(hdu.header, "EXTVER") or seen[hdu.name]) if repeats else 1
        groups.setdefault(version, []).append(hdu)
    names = [hdu.name for hdu in images if describe(hdu.name).role == "flux"]
    return groups if len(set(names)) < len(names) else {1: images} if images else {}


def _by_name(request: Request, labels: list[str]) -> Request:
    """Positions in ``columns=`` count every extension, as in Astropy, and not only the images."""
    if not isinstance(request.columns, Mapping):
        return request
    names: dict[object, str] = dict(enumerate(labels))
    columns = {role: names.get(key, key) for role, key in request.columns.items()}
    return replace(request, columns=columns)


def _describe(hdu: fits.ImageHDU, label: str, is_first: bool) -> Column:
    column = describe(label) if hdu.name else Column(label, None)
    role = _UNCERTAINTY_CLASSES.get(text(hdu.header, "UTYPE"), column.role)
    role = _ESO_ERRORS.get(text(hdu.header, "HDUCLAS3"), role)
    if is_first and role is None:
        column, role = column._replace(stem="flux", rest=frozenset()), "flux"
    return column._replace(role=role, unit=text(hdu.header, "BUNIT") or None)


def _read_group(
    images: list[fits.ImageHDU], columns: list[Column], primary: fits.Header, request: Request
) -> list[StoredSpectrum]:
    # The first image is the flux by default, unless another is named so.
    if not describe(columns[0].label).role and any(c.role == "flux" for c in columns[1:]):
        columns[0] = columns[0]._replace(role=None)
    guesses = _name_by_position(images, columns, primary, request)
    if len(images) == 1:
        return _read_rows(images[0], primary, request)

    choice = choose_columns(columns, request, need_wavelength=False)
    flux = images[choice.flux]
    unknown = [c.label for c, hdu in zip(columns, images, strict=True) if hdu.shape == flux.shape]
    unknown = [label for label in choice.unknown() if label in unknown]
    if unknown and not request.gives_errors:
        raise AmlcError(
            f"it is unclear what {listing(unknown)} holds. {name_the_errors(unknown[0])}"
        )
    header = flux.header if has_any_axis(flux.header) else primary
    k = _spectral_axis(header, flux.shape)
    if choice.wavelength is not None:
        k = _axis_of_wavelengths(images[choice.wavelength], flux.shape) or k
    stacks = {}

    def rows_of(position: int) -> np.ndarray:
        if position not in stacks:
            same = images[position].shape == flux.shape
            data = images[position].data
            stacks[position] = _as_rows(data, k) if same else np.atleast_2d(data.squeeze())
        return stacks[position]

    def pixels_of(row: int, position: int) -> np.ndarray:
        # One row of wavelengths may serve every row of fluxes.
        shared = position == choice.wavelength and len(rows_of(position)) == 1
        if not shared and len(rows_of(position)) != len(rows):
            raise AmlcError(
                f"{columns[position].label} does not have the shape of the flux. Choose another, "
                "or None, with columns=."
            )
        return rows_of(position)[0 if shared else row]

    rows = rows_of(choice.flux)
    if rows.ndim != 2:
        raise _not_spectra(flux.shape)
    check_spectra(len(rows))
    axis = None
    if choice.wavelength is None:
        axis = read_axis(header, k, rows.shape, request)
        ranges = axis.rows
        axis = _compare_axes(axis, [images[i] for _, i in choice.errors], k, flux.shape, request)
    else:
        ranges = list(rows_of(choice.wavelength))
    spectra = []
    for row, order, target in _rows_to_read(ranges, len(rows), axis, request):
        stored = assemble(
            "FITS image",
            choice,
            partial(pixels_of, row),
            axis.row(row) if axis else None,
        )
        stored.order, stored.target = order, target
        stored.guesses += guesses
        stored.error_kind_is_guess = bool(guesses) and stored.error_kind == "sigma"
        stored.flux_unit = stored.flux_unit or text(primary, "BUNIT") or None
        spectra.append(_complete(stored, axis, row, [header, primary], k, request))
    return spectra


def _name_by_position(
    images: list[fits.ImageHDU], columns: list[Column], primary: fits.Header, request: Request
) -> list[str]:
    """Recognize XIDL's unnamed flux, error and wavelength, which for SDSS are ivar and log10."""
    if request.columns is not None or len(images) < 3 or any(c.role for c in columns[1:3]):
        return []
    if {hdu.shape for hdu in images[:3]} != {images[0].shape[:1]}:
        return []
    if not np.all(np.diff(images[2].data.astype(float)) > 0):
        return []
    is_sdss = text(primary, "TELESCOP").startswith("SDSS") and images[2].data.max() < 5
    columns[1] = columns[1]._replace(role="ivar" if is_sdss else "sigma")
    columns[2] = columns[2]._replace(role="wavelength", logarithm="log10" if is_sdss else None)
    return [f"The unnamed images were taken as flux, {columns[1].role} and wavelength."]


def _spectral_axis(header: fits.Header, shape: tuple[int, ...]) -> int:
    """Give the number of the FITS axis along which the wavelength changes."""
    long = [k for k, n in enumerate(reversed(shape), start=1) if n > 1] or [1]
    kinds = {k: text(header, f"CTYPE{world_axis(header, k)}") for k in long}
    typed = [k for k in long if SPECTRAL_TYPE.match(kinds[k])]
    stated = [k for k in long if original_axis(header, k) == number(header, "DISPAXIS")]
    # In extracted spectra, IRAF's DISPAXIS still describes the detector.
    if re.search("equispec|multispec", text(header, "WAT0_001")):
        stated = []
    described = [k for k in long if has_axis(header, k) and not _counts_pixels(header, k)]
    is_narrow = len(shape) == 2 and 1 < shape[1] <= _MOST_QUANTITIES < shape[0]
    if is_narrow and not (typed or stated or described):
        return 2
    return (typed or stated or (described if len(shape) == 2 else []) or long)[0]


def _counts_pixels(header: fits.Header, k: int) -> bool:
    """Recognize the placeholder CRVAL = CDELT = 1, unless the solution is in other cards."""
    i = world_axis(header, k)
    is_plain = not any(key in header for key in ("WAT2_002", "WV_0_01", "CRVL1_01", "COEFF0"))
    step = number(header, f"CD{i}_{i}", f"CDELT{i}")
    return (k > 1 or is_plain) and number(header, f"CRVAL{i}") in (0, 1) and step in (None, 1)


def _axis_of_wavelengths(wavelengths: fits.ImageHDU, shape: tuple[int, ...]) -> int | None:
    """Tell from an extension of wavelengths along which axis of a 2-D flux they run."""
    if len(shape) != 2 or min(shape) == 1:
        return None
    if wavelengths.shape != shape:
        size = np.prod(wavelengths.shape)
        return 1 if size == shape[1] else 2 if size == shape[0] else None
    values = np.where(wavelengths.data > 0, wavelengths.data, np.nan)
    # Neighbouring pixels are closer than neighbouring orders, and farther apart than objects.
    across, down = (np.nanmedian(np.abs(np.diff(values, axis=axis))) for axis in (1, 0))
    is_down = shape[0] > shape[1] and (down < across / shape[1] or across < down / 2)
    return 2 if is_down else 1


def _compare_axes(
    axis: Axis, errors: list[fits.ImageHDU], k: int, shape: tuple[int, ...], request: Request
) -> Axis:
    """Doubt errors whose own header puts them on other pixels of the same stretch."""
    ours = axis.rows[0]
    for hdu in errors:
        if hdu.shape == shape and has_axis(hdu.header, k) and not axis.labels:
            with suppress(AmlcError):
                theirs = read_axis(hdu.header, k, (len(axis.rows), ours.size), request).rows[0]
                span, apart = np.ptp(ours), np.abs(theirs - ours).max()
                if 0.5 * span / ours.size < apart < span:
                    doubt = (
                        f"The header of {hdu.name or 'the errors'} gives other wavelengths than "
                        "the flux's. The errors were matched to the flux pixel by pixel."
                    )
                    axis = axis._replace(doubts=(*axis.doubts, doubt))
    return axis


def _as_rows(data: np.ndarray, k: int) -> np.ndarray:
    """Put the spectral axis last, and drop axes of length 1, down to two."""
    if k > 2 and data.squeeze().ndim > 1:
        raise _not_spectra(data.shape)
    return np.atleast_2d(np.moveaxis(data, data.ndim - k, -1).squeeze())


def _not_spectra(shape: tuple[int, ...]) -> AmlcError:
    return AmlcError(f"the image has the shape {shape}, like a cube. Extract a spectrum first.")


def _rows_to_read(
    ranges: Sequence[np.ndarray], n_rows: int, axis: Axis | None, request: Request, hint: str = ""
) -> list[tuple[int, Label | None, Label | None]]:
    # Rows of one WCS are places on the sky, however much it tilts.
    ranges = ranges[:1] if axis and not axis.labels else ranges
    orders, targets = label_rows(ranges, (axis and axis.labels) or range(n_rows))
    return [(row, orders[row], targets[row]) for row in choose_targets(targets, request, hint)]


def _plane_names(header: fits.Header, n_planes: int, *, bands: bool) -> list[Column] | None:
    """Read the names of IRAF's bands, or of rows, from the header."""
    for key in ("BANDID",) if bands else ("ARRAY", "ROW"):
        labels = [text(header, f"{key}{i + 1}") for i in range(n_planes)]
        if all(labels) and n_planes > 1:
            # "sigma - background fit, weights variance, clean yes"
            names = [re.split(r" - |:", label)[0].strip() for label in labels]
            columns = [describe(name)._replace(unit=None) for name in names]
            return [c._replace(role="unused") if c.label.startswith("raw") else c for c in columns]
    return None


def _read_rows(hdu: fits.ImageHDU, primary: fits.Header, request: Request) -> list[StoredSpectrum]:
    """Read a lone image. Its rows or bands may be flux, error and so on."""
    header = hdu.header if has_any_axis(hdu.header) else primary
    k = _spectral_axis(header, hdu.shape)
    if len(hdu.shape) == 2 and hdu.shape[1] <= _MOST_QUANTITIES < hdu.shape[0] and request.columns:
        # No file has so many quantities for so few pixels.
        k = 2
    planes = _as_rows(hdu.data, k)
    if planes.ndim > 3:
        raise _not_spectra(hdu.shape)
    check_spectra(max(planes.shape[:-1]))
    banded = planes.ndim == 3 or (len(hdu.shape) == 3 and hdu.shape[0] > 1 and k == 1)
    columns = _plane_names(header, len(planes), bands=banded)
    if columns is None and "APNUM2" not in header and f"BANDID{len(planes) + 1}" not in header:
        columns = _plane_names(header, len(planes), bands=True)
    if columns is None and (banded or request.columns is not None and len(planes) > 1):
        if request.columns is None:
            raise AmlcError(
                f"the {len(planes)} planes of the image have no names (BANDID). Extract a spectrum "
                f"if it is a cube, or name each plane: {_example_planes(len(planes))}."
            )
        columns = [Column(f"row {i}", None) for i in range(len(planes))]
    if columns is None:
        columns, planes = [Column(hdu.name, "flux")], planes[None]
    elif planes.ndim == 2:
        planes = planes[:, None]

    choice = choose_columns(columns, request, need_wavelength=False)
    axis = None
    if choice.wavelength is None:
        if not has_axis(header, k) and planes.shape[1] > 1:
            raise AmlcError(
                f"the image holds {planes.shape[1]} arrays and no wavelengths (CRVAL{k}). If one "
                "of them does, name each, as in "
                f"{example_columns(planes.shape[1], 'wavelength', 'flux', 'sigma')}."
            )
        axis = read_axis(header, k, planes.shape[1:], request)
    ranges = axis.rows if axis else list(planes[choice.wavelength])
    spectra = []
    example = example_columns(planes.shape[1], "flux", "sigma")
    hint = f" If the rows are flux, error and so on, name each: {example}." * (len(planes) == 1)
    for row, order, target in _rows_to_read(ranges, planes.shape[1], axis, request, hint):
        wavelength = axis.row(row) if axis else None
        stored = assemble("FITS image", choice, planes[:, row].__getitem__, wavelength)
        stored.order, stored.target = order, target
        stored.flux_unit = text(hdu.header, "BUNIT") or None
        spectra.append(_complete(stored, axis, row, [header, primary], k, request))
    return spectra


def _example_planes(count: int) -> str:
    """IRAF's optimal extraction has the error in its fourth plane."""
    between = [None, None] if count == 4 else []
    return example_columns(count, "flux", *between, "sigma")


def _complete(
    stored: StoredSpectrum,
    axis: Axis | None,
    row: int,
    headers: list[fits.Header],
    k: int,
    request: Request,
) -> StoredSpectrum:
    if axis is not None:
        axis.describe(stored, row)
        if axis.labels:
            stored.layout = "multispec image"
    read_headers(stored, headers, request)
    if axis is not None:
        k = world_axis(headers[0], k)
        medium_of_type(stored, text(headers[0], f"CTYPE{k}"), f"CTYPE{k}", request)
    return stored

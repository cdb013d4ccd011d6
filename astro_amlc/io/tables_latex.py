"""Typeset a table as a LaTeX tabular that needs no package."""

import math
import unicodedata
from typing import Any

from astropy.table import Column, Table

__all__ = ["to_latex"]

_HEADINGS = {"z": "$z$", "b": "$b$", "logN": r"$\log N$", "temperature": "$T$"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
).split()
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # After the \\ that ends a row, a bare [ or * would be read as its option.
    **{character: f"{{{character}}}" for character in "[*"},
    **{character: f"${character}$" for character in "<>|"},
    **{
        unicodedata.lookup(
            f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER "
            + name.upper().replace("LAMBDA", "LAMDA")
        ): f"$\\{name}$"
        for name in _GREEK
    },
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "Å": r"\AA{}",
    "±": r"$\pm$",
    "\N{MINUS SIGN}": "$-$",
}


def to_latex(table: Table, flags: str) -> str:
    """Lay out one-dimensional columns, with each ``x_std`` joined to its ``x``."""
    numeric = {name for name, column in table.columns.items() if column.dtype.kind in "iuf"}
    errors = {
        name: f"{name}_std"
        for name in numeric
        if f"{name}_std" in numeric and table[name].unit == table[f"{name}_std"].unit
    }
    names = [name for name in table.colnames if name not in errors.values()]
    columns = [_cells(table[n], table[errors[n]] if n in errors else None) for n in names]
    header = [[_HEADINGS.get(name) or _escape(name) for name in names]]
    units = [_unit(table[name].unit) for name in names]
    if any(units):
        header.append(units)
    alignment = "".join("c" if name in numeric else "l" for name in names) or "l"
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", *map(_row, header), r"\hline"]
    lines += [*map(_row, zip(*columns, strict=True)), r"\hline"]
    if flags:
        note = _escape(", ".join(flags.split()))
        lines.append(rf"\multicolumn{{{len(alignment)}}}{{l}}{{Flags: {note}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _row(cells: Any) -> str:
    return " & ".join(cells) + r" \\"


def _unit(unit: Any) -> str:
    if not str(unit or ""):
        return ""
    try:
        return f"({unit.to_string('latex_inline')})"
    except (TypeError, ValueError):
        return f"({_escape(str(unit))})"


def _escape(text: str) -> str:
    text = unicodedata.normalize("NFC", text)
    return "".join(_ESCAPES.get(each, each if each.isprintable() else " ") for each in text)


def _cells(column: Column, errors: Column | None) -> list[str]:
    stds = [None] * len(column) if errors is None else errors.tolist()
    return [
        _cell(value, std, column.name) for value, std in zip(column.tolist(), stds, strict=True)
    ]


def _cell(value: Any, std: float | None, name: str) -> str:
    if isinstance(value, str | bool):
        return _escape(str(value))
    if value is None or math.isnan(value):
        return "--"
    if std is not None and 0 < std < math.inf and math.isfinite(value):
        return f"${_with_error(value, std)}$"
    # Six digits of a redshift can be 3 km/s out.
    number = _number(value, 9 if "z" in name.replace(".", "_").split("_") else 6)
    if not std:
        return f"${number}$"
    return rf"${number} \pm {'{?}' if math.isnan(std) else _number(std, 2)}$"


def _number(value: float, digits: int) -> str:
    if isinstance(value, int):
        return str(value)
    if math.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


def _with_error(value: float, std: float) -> str:
    """Round the error to two digits, and the value to the same place."""
    place = int(f"{std:.1e}".partition("e")[2]) - 1
    exponent = int(f"{max(abs(value), std):e}".partition("e")[2])
    if exponent - place > 16 or abs(exponent) > 300:
        return rf"{_number(value, 16)} \pm {_number(std, 2)}"
    if -7 <= exponent < 6:
        return _rounded(value, std, -place)
    scale = 10.0**exponent
    return rf"({_rounded(value / scale, std / scale, exponent - place)}) \times 10^{{{exponent}}}"


def _rounded(value: float, std: float, decimals: int) -> str:
    return r" \pm ".join(f"{round(x, decimals):z.{max(decimals, 0)}f}" for x in (value, std))

"""Plain text: decode it as editors and spreadsheets save it, and lay out numbers and columns."""

import codecs
import math
from collections.abc import Sequence

from .errors import AmlcError

_ASCII_SPELLINGS = str.maketrans(
    {"Å": "Angstrom", "±": "+/-", "σ": " sigma", "²": "^2", "×": "x", "−": "-"}
)
_CODE_PAGE = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def find_encoding(data: bytes) -> str:
    """Give the codec that a byte-order mark or the bytes show, or else ``"cp1252"`` as a guess."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    start = data[:400]
    if start.count(0) > max(1, 0.4 * len(start)):
        return "utf-16-be" if start[0::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every code page.
        return "cp1252"
    return "utf-8"


def decode_text(data: bytes, refusal: str = "it is not plain text. Save it as UTF-8 text.") -> str:
    """Give the text with ``\\n`` line ends and no byte-order marks, or raise ``refusal``."""
    encoding = find_encoding(data)
    if encoding == "cp1252":
        # Byte by byte, since a file that was edited on two systems is partly UTF-8.
        text = data.decode("utf-8", "surrogateescape").translate(_CODE_PAGE)
    else:
        text = data.decode(encoding, "replace")
    if "\0" in text:
        raise AmlcError(refusal)
    # Files that were joined have marks inside them, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def in_ascii(text: str) -> str:
    """Spell out the symbols that messages use, and escape any other that is not ASCII."""
    return text.translate(_ASCII_SPELLINGS).encode("ascii", "backslashreplace").decode()


def error_decimals(error: float) -> int:
    """Give the decimal places that show two digits of an error; negative from 100 up."""
    return 1 - math.floor(math.log10(error))


def align_columns(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table, with a rule under its first row."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled)

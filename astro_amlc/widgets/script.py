"""Write the script that reproduces a fit."""

import ast
from typing import Any, NamedTuple

import astro_amlc as am

from ..io.script.literals import CodeWriter
from ..io.script.model_code import write_model
from ..io.script.segment_code import write_segment
from .fit_setup import Setup


class Script(NamedTuple):
    """The code, and a sentence on what the user must add to it, if anything."""

    text: str
    warning: str


def write_script(setup: Setup, data: str | None) -> Script:
    """Write a fit with the pixels in it, or with the expression ``data`` for the panel's data."""
    segments = setup.segments()
    data = setup.data_code if data is None else data
    writer = CodeWriter()
    if data is not None:
        writer.definitions.append(f"data = {_checked_expression(data)}")
    calls = []
    for window, segment in zip(setup.windows, segments, strict=True):
        given = data and ("data" if window.member is None else f"data[{window.member}]")
        changed = (
            (segment.options if window.restored else window.keywords()) if window.ready else None
        )
        calls.append(write_segment(segment, writer, given, changed))
    first = len(writer.definitions)
    model = write_model(setup.model, writer, "line")
    keywords = "".join(f", {k}={writer.value(v, k)}" for k, v in setup.fit_keywords().items())

    needs = [f"{name}: {what}" for name, what in writer.missing.items()]
    heading = ["These cannot be written as code. Define them before this line:", *needs]
    blocks = [
        "\n".join(f"# {' '.join(line.split())}" for line in heading) if needs else "",
        "\n".join(f"# Your class {name} must be defined." for name in sorted(writer.classes)),
        "\n".join(sorted(writer.imports, key=lambda line: (line.startswith("from"), line))),
        "import astro_amlc as am",
        "\n".join(writer.definitions[:first]),
        "\n".join(["segments = [", *calls, "]"]),
        "\n".join(
            [
                "# The values from which the panel's fit started.",
                *writer.definitions[first:],
                f"model = {model}",
            ]
        ),
        f"result = am.fit(model, segments{keywords})\nprint(result)\n",
    ]
    warning = f"The script needs what cannot be written as code. Define {'; '.join(needs)}."
    return Script("\n\n".join(filter(None, blocks)), warning if needs else "")


def _checked_expression(data: Any) -> str:
    try:
        return ast.unparse(ast.parse(data.strip(), mode="eval"))
    except (AttributeError, SyntaxError, TypeError, ValueError):
        raise am.AmlcError(
            "data must be the text of a Python expression, such as 'spectrum' or "
            "'am.read_spectrum(\"qso.fits\")'."
        ) from None

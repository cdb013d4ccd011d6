"""Put the library's advice, which is written in Python, in the words of a job file."""

import ast
import json
import re
from collections.abc import Iterator

from .job_format import FIND, FIT, JOB, LINE, LSF, MEASURE, READER, SAMPLE, SEGMENT, SPECTRUM, VPFIT

# Keywords that a job spells otherwise, or that belong to a command.
_RENAMED = {
    "output": "survey.folder",
    "priors": "a parameter's prior",
    "covariance": "correlations",
    "workers": "--workers",
    "overwrite": "--overwrite",
}
_OF_FIND = {"output": "--folder", "exclude": "--exclude"}
_KEYS = {
    *_RENAMED,
    *(key for keys in (JOB, SPECTRUM, LSF, LINE, VPFIT, FIND, FIT, SAMPLE) for key in keys),
    *(key for keys in MEASURE.values() for key in keys),
    "fixed",
}
# The keys of a job's table that stand for a class's arguments, those given by position first.
_CALLS = {
    "Legendre": {"orders": "orders"},
    "Spline": {"knot_spacing": "knot_spacing"},
    "KnownContinuum": {"level": "known", "error": "known_error"},
    "ScaledPrior": {"scales": "prior_scales", "decays": "prior_decays"},
    "GaussianLSF": {"fwhm": "fwhm"},
}
_NO_ARGUMENTS = {"Smooth": "smooth = true", "KnownContinuum": "known = 1"}
# A space stands for any white space, since a report is wrapped.
_PHRASES = {
    r"covariance=banded_covariance\(.*?\)": "correlations = [...] in [[spectrum]]",
    r"result\.sample\(\)": "a [sample] table",
    r"result\.total_logN": 'a [[measure]] with quantity = "total_logN"',
    r"result\.other_optima has the others: choose": "Choose among the others",
    r"total_logN\('([^']*)'\) sums": r'a [[measure]] of total_logN with ion = "\1" sums',
    r"transitions= \(for a job, atoms=\)": "transitions= (or atoms= in [vpfit])",
    r", or read the lines alone with read_vpfit": ", or give the job a [[spectrum]]",
    r"(?<=[Rr]aise) (maxiter)": r" \1 in [fit]",
    r"(?<=[Rr]aise) (max_steps)": r" \1 in [sample]",
    r"Read them all with read_spectra, or choose": "Choose",
    r"For one that is not in the table, pass a Transition or use read_transitions\(path\)": (
        'A job takes others from your own table, with transitions = "lines.csv" at its top'
    ),
    r"Give each Transition a mass=": "Give your transitions a column of mass",
    r"Multiply one line for each species, or use cloud\(\)": "Use a [[line]] each, or [[cloud]]",
    r", or build a specutils\.Spectrum from the arrays": "",
    r", or as in Spectrum\(\.\.\., uncertainty=StdDevUncertainty\(sigma\)\)": "",
    r", or draw continua with result\.segments\[0\]\.draw_continua": "",
    r" \(astro_amlc\.survey\.read_output reads this one\)": "",
    r"Pass them to fit as regions=": "List them in regions=",
    r"workers=1 with no executor": "workers=1 with no --scheduler",
    r"With output=, a rerun": "A rerun",
    r"Call GaussianLSF\.from_spectrum on each spectrum as it is fitted": (
        "Give lsf = { from_spectrum = true }"
    ),
    r"pass lsf=GaussianLSF\.from_spectrum": "set lsf = { from_spectrum = true }",
    r"GaussianLSF\.from_spectrum": "lsf.from_spectrum",
    r'spectrum\.meta\["removed_redshift"\]': (
        "ZSOURCE in header= (for text, a remark 'removed_redshift = z')"
    ),
    r"has no meta\['lsf_fwhm'\]": "states no resolution",
    r"GaussianLSF's ": "lsf.",
    r"ScaledPrior's (scales|decays)": r"prior_\1",
    r"Spline's ": "",
    r"KnownContinuum's level": "continuum.known",
    r"KnownContinuum's error": "continuum.known_error",
    r"Use ScaledPrior or NormalPrior, fewer": "Use fewer",
    r"\ba Spline\b(?!\()": 'a spline (continuum = { knot_spacing = "1000 km/s" })',
    r"(?<!\S)(?:Spline|Templates|KnownContinuum)(?=\s)": "the continuum",
    r"(?<!\S)ScaledPrior(?=['\s,.])": "the continuum's prior",
    r"(?<!\S)GaussianLSF(?=\s)": "the LSF",
    r"(?<!\S)banded_covariance(?=\s)": '"correlations"',
    r"\bThe the\b": "The",
    r"Use read_spectra\.": "Choose one target.",
    r"(?<=\s)Transition\b": "transition",
    r"\bFreeShift\(\)": '"fit"',
    r"\b(or|and) None\b": r"\1 false",
    r"\bpass(?= \w+=)": "set",
}
# A keyword, a class or a dict, but no part of a path or of a quotation.
_START = re.compile(
    r"""(?<![^\s(])(?:(?P<key>\w+)=|(?P<call>"""
    + "|".join([*_CALLS, *_NO_ARGUMENTS])
    + r""")(?=\()|(?=\{["']))"""
)
_LONGEST_VALUE = 300
_TABLE_OF = dict.fromkeys(SEGMENT.keys() - {"name"}, " in [[spectrum]]") | dict.fromkeys(
    FIT, " in [fit]"
)


def in_job_words(message: str, *, as_options: bool = False) -> str:
    """Respell a message. With ``as_options``, the reader's keywords become ``--options``."""
    for phrase, words in _PHRASES.items():
        message = re.sub(phrase.replace(" ", r"\s+"), words, message, flags=re.DOTALL)
    parts, done = [], 0
    for start in _START.finditer(message):
        key = start["key"]
        if start.start() < done or (key and key not in _KEYS):
            continue
        at = start.end() if key else start.start()
        value, length = next(_values(message[at : at + _LONGEST_VALUE]), (None, 0))
        if value is None and not (key and re.match(r"[.,;:)]?(\s|$)", message[at:])):
            continue
        if start["call"]:
            key = "lsf" if start["call"] == "GaussianLSF" else "continuum"
        parts.append(message[done : start.start()])
        # A sentence names the table once.
        table = _TABLE_OF.get(key, "") if value else ""
        is_placed = table in "".join(parts).rpartition(". ")[2]
        parts.append(_setting(key, value, as_options) if key else str(value))
        parts.append("" if is_placed else table)
        done = at + length
    return "".join([*parts, message[done:]])


def _setting(key: str, value: str | None, as_options: bool) -> str:
    if as_options and key in READER:
        option = f"--{key.replace('_', '-')}"
        if value is None:
            return option
        return f"{option} '{value}'" if value[0] in "[{" else f"{option} {value.strip(chr(34))}"
    key = (_OF_FIND if as_options else {}).get(key) or _RENAMED.get(key, key)
    if key.startswith("--"):
        return key if value in (None, "true") else f"{key} {value}"
    if value is None:
        return key if " " in key else f'"{key}"'
    return f"{key} = {value}"


def _values(text: str) -> Iterator[tuple[str, int]]:
    """Give the Python value with which a text starts, in TOML, and its length."""
    for end in re.finditer(r"(?<=\S)(?=[.,;:)]*(\s|$))", text if text[:1].strip() else ""):
        try:
            yield _toml(ast.parse(text[: end.start()], mode="eval").body), end.start()
        except (SyntaxError, ValueError, RecursionError):
            continue


def _toml(node: ast.expr | None) -> str:
    match node:
        case ast.Constant(value=None):
            return "false"  # TOML has no None.
        case ast.Constant(value=str() | bool() | int() | float() as value):
            return json.dumps(value, ensure_ascii=False)
        case ast.Constant() | ast.Name(id="z"):  # a gap for the user to fill
            return "..."
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return f"-{_toml(operand)}"
        case ast.List(elts=items):
            return f"[{', '.join(map(_toml, items))}]"
        case ast.Dict(keys=keys, values=values):
            names = (re.sub(r'^"([\w-]+)"$', r"\1", _toml(key), flags=re.ASCII) for key in keys)
            pairs = (f"{name} = {_toml(value)}" for name, value in zip(names, values, strict=True))
            return f"{{ {', '.join(pairs)} }}"
        case ast.Call(func=ast.Name(id="range"), args=[ast.Constant(value=int() as count)]):
            return str(list(range(count)))
        case ast.Call():
            return f"{{ {', '.join(_arguments(node))} }}"
    raise ValueError("A job has no such value.")


def _arguments(call: ast.Call) -> Iterator[str]:
    name = ast.unparse(call.func)
    if name in _NO_ARGUMENTS and not call.args:
        yield _NO_ARGUMENTS[name]
    elif name not in _CALLS:
        raise ValueError("A job has no such table.")
    keys = _CALLS.get(name, {})
    given = [*zip(keys, call.args, strict=False), *((str(k.arg), k.value) for k in call.keywords)]
    for argument, value in given:
        if argument == "prior" and isinstance(value, ast.Call):
            yield from _arguments(value)
        else:
            yield f"{keys.get(argument, argument)} = {_toml(value)}"

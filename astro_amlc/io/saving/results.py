"""Write and read whole results and posteriors."""

import os
import platform
import warnings
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._utils.declared import UnregisteredError
from ..._utils.errors import AmlcError, AmlcWarning
from ..._utils.progress import timed
from ..._utils.warning import warn_caller
from ...fitting.solution import Solution
from ...results.fit_result import FitResult
from ...results.segment_result import SegmentResult
from ...sampling.posterior import Posterior
from ..atomic_write import replace_atomically
from ..tables.writer import TABLE_SUFFIXES
from .container import POSTERIOR, RESULT, damaged, pack, unpack
from .models import decode_distribution, decode_model, encode_distribution, encode_model
from .posteriors import posterior_state, restore_posterior
from .segments import decode_segment, encode_segment
from .solutions import restore_result, state_of
from .values import Node, TreeReader, TreeWriter

_PACKAGES = ("astro_amlc", "asdf", "asdf-astropy", "astropy", "numba", "numpy", "scipy")
# Changes in chi-square beyond rounding, and ones large enough to matter to a reader.
_EXACT, _NOTICEABLE = 1e-6, 0.1


class _Kind(NamedTuple):
    """A kind of file: its format's name, and what turns its own part into data and back."""

    format: str
    state: Callable[[Any], dict[str, Any]]
    restore: Callable[..., Any]


_RESULT = _Kind(RESULT, state_of, restore_result)
_POSTERIOR = _Kind(POSTERIOR, posterior_state, restore_posterior)


def write_result(
    result: FitResult, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Save a result with its data, model and options. This is `FitResult.write`.

    Parameters
    ----------
    result : FitResult
    path : str or path
        By convention it ends in ``.asdf``.
    overwrite : bool, optional
        Whether to replace an existing file.

    Raises
    ------
    AmlcError
        Naming every part that cannot be stored. Nothing is written then.

    Examples
    --------
    >>> import tempfile
    >>> import astro_amlc as am
    >>> result = am.fit(am.VoigtLine("Mg II", z=1.0), am.example_spectrum())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_result(result, f"{folder}/fit.asdf")
    ...     read_result(f"{folder}/fit.asdf").log_likelihood == result.log_likelihood
    True
    """
    if not isinstance(result, FitResult):
        raise AmlcError(f"write_result takes a FitResult and a path, not {type(result).__name__}.")
    _write(result, _RESULT, path, overwrite)


def write_with_panel(
    result: FitResult, panel: Mapping[str, Any], path: str | os.PathLike[str], *, overwrite: bool
) -> None:
    """Save a result with the state of the panel that made it, which other readers pass over."""
    _write(result, _RESULT, path, overwrite, panel)


def write_posterior(posterior: Posterior, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Serve as `Posterior.write`."""
    _write(posterior, _POSTERIOR, path, overwrite)


@timed("Saving")
def _write(
    result: FitResult | Posterior,
    kind: _Kind,
    path: Any,
    overwrite: bool,
    panel: Mapping[str, Any] | None = None,
) -> None:
    parameters = result.solution.parameters.objects
    writer = TreeWriter(dict(zip(map(id, parameters), result.solution.values, strict=True)))
    tree = _encode(result, kind, writer)
    if panel is not None:
        with writer.part("The panel's continua"):
            tree["panel"] = writer.plain(panel)
    if writer.problems:
        listed = "".join(f"\n- {problem}" for problem in writer.problems)
        raise AmlcError(
            f"{path} was not written, since a file holds no code and cannot store these:{listed}\n"
            "write_table still saves the numbers."
        )
    with replace_atomically(path, overwrite) as temporary:
        if temporary.suffix.lower() in TABLE_SUFFIXES:
            raise AmlcError(
                f"{path} names a table, but a whole result is saved as ASDF. End the name in "
                ".asdf, or use write_table for the table of lines."
            )
        data = pack(tree, kind.format)
        _check_reads_back(data, result.solution, kind, path)
        temporary.write_bytes(data)


def read_result(path: str | os.PathLike[str]) -> FitResult:
    """Restore a saved result, without fitting again. This is `FitResult.read`.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    FitResult

    Raises
    ------
    AmlcError
        If the file is damaged, is not a saved result, or has a newer format.

    Examples
    --------
    >>> read_result("missing.asdf")
    Traceback (most recent call last):
    astro_amlc.AmlcError: Cannot read missing.asdf: No such file or directory. ...
    """
    return _read(_RESULT, path)[0]


def read_with_panel(path: str | os.PathLike[str]) -> tuple[FitResult, dict[str, Any] | None]:
    """Undo `write_with_panel`. A result that no panel saved has None for the panel's state."""
    result, tree = _read(_RESULT, path)
    return result, TreeReader(tree).plain(tree.get("panel"))


def read_posterior(path: str | os.PathLike[str]) -> Posterior:
    """Serve as `Posterior.read`."""
    return _read(_POSTERIOR, path)[0]


def _read(kind: _Kind, path: str | os.PathLike[str]) -> tuple[Any, Node]:
    try:
        with Path(path).expanduser().open("rb") as file:
            # A large file of another kind need not be read to be refused.
            data = file.read(5)
            data += file.read() if data == b"#ASDF" else b""
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise AmlcError(f"Cannot read {path}: {cause}. Check the path.") from error
    try:
        tree = unpack(data, kind.format)
        result, change = _decode(tree, kind)
    except AmlcError as error:
        raise AmlcError(f"Cannot read {path}. {error}") from error.__cause__
    if not change < _NOTICEABLE:
        warn_caller(
            f"{path} was written by astro_amlc {tree['versions']['astro_amlc']}, and this "
            f"installation's model of it differs by {change:.2g} in chi-square. The parameters and "
            "errors are the saved ones, but the curves are recomputed: fit again to renew both."
        )
    return result, tree


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def _segments(solution: Solution) -> list[SegmentResult]:
    return [SegmentResult(each, solution.values) for each in solution.likelihoods]


def _encode(result: FitResult | Posterior, kind: _Kind, writer: TreeWriter) -> Node:
    versions = {name: _version(name) for name in _PACKAGES}
    tree: Node = {"versions": versions | {"python": platform.python_version()}}
    # The problem's models are as they were fitted; the user may have changed result.model.
    problem = result.solution.problem
    with writer.part("The model"):
        tree["model"] = encode_model(problem.model, writer)
    tree["segments"] = []
    for each in problem.likelihoods:
        means = [None if mean is None else mean.model for mean in each.means]
        with writer.part(f"Segment {each.segment.name!r}"):
            tree["segments"].append(encode_segment(each.segment, means, writer))
    tree["priors"] = []
    for name, prior in problem.priors.by_name.items():
        with writer.part(f"The prior on {name}"):
            tree["priors"].append({"parameter": name, **encode_distribution(prior, writer)})
    with writer.part("The fit"):
        tree["fit"] = writer.plain(kind.state(result))
    tree["chi2"] = [float(each.chi2) for each in _segments(result.solution)]
    return tree | writer.lists


@timed("Opening")
def _decode(tree: Node, kind: _Kind) -> tuple[Any, float]:
    """Give the result, and how far its recomputed chi-square lies from the saved one."""
    reader = TreeReader(tree)
    try:
        # Whatever is doubtful about the input was said when it was fitted.
        with warnings.catch_warnings(action="ignore", category=AmlcWarning):
            result = kind.restore(
                decode_model(tree["model"], reader),
                [decode_segment(node, reader) for node in tree["segments"]],
                {node["parameter"]: decode_distribution(node, reader) for node in tree["priors"]},
                reader.plain(tree["fit"]),
            )
        pairs = zip(_segments(result.solution), tree["chi2"], strict=True)
        # At a very high chi-square, rounding alone is large.
        change = sum(max(abs(each.chi2 - chi2) - 1e-9 * chi2, 0) for each, chi2 in pairs)
    except UnregisteredError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(f"{type(error).__name__}: {error}") from error
    return result, change


def _check_reads_back(data: bytes, solution: Solution, kind: _Kind, path: object) -> None:
    """Find out now, while the fit is still at hand, if the file would give another."""
    cause = None
    try:
        back, change = _decode(unpack(data, kind.format), kind)
        pairs = zip(_segments(back.solution), _segments(solution), strict=True)
        if change < _EXACT and all(
            a.candidates == b.candidates and np.allclose(a.weights, b.weights, rtol=0, atol=_EXACT)
            for a, b in pairs
        ):
            return
    except AmlcError as error:
        cause = error
    raise AmlcError(
        f"{path} was not written, since it would not read back as this fit. If a basis, a prior or "
        "an LSF was changed after its Segment was made, undo that, or make the Segment and the fit "
        "again."
    ) from cause

"""Turn whatever happens into plain lines and an exit status."""

import codecs
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from .. import AmlcError, AmlcWarning
from .._utils.text import align_columns, in_ascii
from .wording import in_job_words

#: The outputs were written, but something in them failed.
DOUBTFUL = 3
# As a shell reports a program that the signal ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141
#: Whether the running command takes the reader's keys as options, and not from a job.
_has_options = ContextVar("has_options", default=False)


def reword(message: object) -> str:
    """Give a message of the library's in the words of the running command."""
    return in_job_words(str(message), as_options=_has_options.get())


def tell(message: str) -> None:
    """Write a line to standard error. A fit goes on if nobody is listening."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(reword(message), file=sys.stderr, flush=True)


def is_watched() -> bool:
    """Tell whether progress would reach a terminal, and not fill a log."""
    return sys.stderr is not None and sys.stderr.isatty()


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns, with a rule under the first row."""
    print(align_columns(rows))


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Begin the message of any error in the block with what it concerns."""
    try:
        yield
    except AmlcError as error:
        raise AmlcError(f"{subject}: {error}") from error


def run_guarded(command: Callable[[], int], debug: bool, has_options: bool) -> int:
    """Run a command, and give its exit status."""
    _has_options.set(has_options)
    codecs.register_error("astro_amlc.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="astro_amlc.spell")
    try:
        with _plain_warnings():
            status = command()
        if sys.stdout is not None:
            sys.stdout.flush()
        return status
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            raise
        status, message = _explain(error)
        _settle_output()
        tell(f"astro-amlc: {message}")
        return status


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED, "interrupted."
    if isinstance(error, BrokenPipeError):
        return _PIPE_CLOSED, "the output was closed before all of it was printed."
    if isinstance(error, MemoryError):
        return 1, "out of memory. Fit fewer or shorter regions."
    if isinstance(error, AmlcError | OSError):
        return 1, str(error)
    return 1, (
        f"unexpected {type(error).__name__}: {error}. Run it again with --debug, and report what "
        "that prints."
    )


def _settle_output() -> None:
    """Flush now, since Python would complain at exit of what it cannot write."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def _plain_warnings() -> Iterator[None]:
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"warning: {' '.join(str(message).split())}")

    with warnings.catch_warnings(action="always", category=AmlcWarning):
        warnings.showwarning = show
        yield


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return in_ascii(error.object[error.start : error.end]), error.end

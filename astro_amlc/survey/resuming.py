"""Continue the run that a folder holds, if it is the same run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .._utils.errors import AmlcError
from .fingerprint import file_stamp, fingerprint, fingerprints
from .inputs import Item
from .output import MANIFEST, folder_of, read_batches, read_manifest, write_batch, write_manifest
from .rows import SurveyRows
from .task import Task

_LOCK = ".lock"
_RELEASE = "astro_amlc version"
_START_AFRESH = "or give another output= (astro_amlc.survey.read_output reads this one)."


class Checkpoint:
    """The rows that a folder has, and the way to add to them.

    Attributes
    ----------
    fitted : list of SurveyRows
        The rows that need no fit. Those that failed are tried again.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        batches, self._serial = read_batches(folder)
        self._stored = {
            index: (digest, error)
            for rows in batches
            for index, digest, error in zip(
                rows.index.tolist(), rows.texts["digest"], rows.texts["error"], strict=True
            )
        }
        self.fitted = [
            rows.select([i for i, error in enumerate(rows.texts["error"]) if not error])
            for rows in batches
        ]
        self._unchecked = len(self._stored)
        self._held: list[SurveyRows] = []

    def check_count(self, count: int | None) -> None:
        """Refuse an input that lacks some of the stored rows."""
        if count is not None and (last := max(self._stored, default=-1)) >= count:
            raise AmlcError(
                f"{self._folder} has rows up to index {last}, and the input has only {count} "
                f"spectra. Give the same input, {_START_AFRESH}"
            )

    def remaining(self, items: Iterable[Item]) -> Iterator[Item]:
        """Pass on the items that need a fit, and check the others against what was fitted."""
        count = 0
        for item in items:
            count += 1
            stamps = [file_stamp(file) for file in item.files]
            digest = fingerprint((item.z, item.row, item.path, stamps, item.sources))
            if item.number in self._stored:
                stored, error = self._stored[item.number]
                if not error and stored != digest:
                    raise AmlcError(
                        f"{self._folder} was written with different inputs: row {item.number} has "
                        "another spectrum, redshift or catalogue entry, or its file has another "
                        f"size or time of change. Give the same input in the same order, "
                        f"{_START_AFRESH}"
                    )
                self._unchecked -= 1
                if not error:
                    continue
            yield item._replace(digest=digest, failed_before=item.number in self._stored)
        self.check_count(count)
        self._write_held()

    def add(self, rows: SurveyRows) -> None:
        """Store rows. A run that may yet be refused holds them back, and leaves no trace."""
        outcomes = zip(rows.index.tolist(), rows.texts["digest"], rows.texts["error"], strict=True)
        new = [
            i for i, (index, *rest) in enumerate(outcomes) if self._stored.get(index) != (*rest,)
        ]
        if new:
            self._held.append(rows.select(new))
        self._write_held()

    def _write_held(self) -> None:
        while self._held and not self._unchecked:
            write_batch(self._folder, self._serial, self._held.pop(0))
            self._serial += 1


@contextmanager
def open_checkpoint(output: Any, task: Task) -> Iterator[Checkpoint]:
    """Lock a folder for this run, making it if it is new."""
    folder, settings = folder_of(output), _settings(task)
    try:
        if folder.exists() and not folder.is_dir():
            raise AmlcError(f"{folder} is a file, and output= names a folder. Choose another name.")
        folder.mkdir(parents=True, exist_ok=True)
        # Hidden files are the lock, and the unfinished writes of a run that was killed.
        names = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
        if names and MANIFEST not in names:
            raise AmlcError(f"{folder} holds other files. Give output= a new or an empty folder.")
        lock = FileLock(folder / _LOCK)
        lock.acquire(timeout=0)
    except Timeout:
        raise AmlcError(
            f"Another run is writing to {folder}. Wait for it, or give another output=."
        ) from None
    except OSError as error:
        raise AmlcError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    try:
        if not (folder / MANIFEST).exists():
            write_manifest(folder, task.format, settings, task.columns)
        manifest = read_manifest(folder)
        if manifest["format"] != task.format:
            raise AmlcError(f"{folder} holds an {manifest['format']}. Give another output=.")
        stored = manifest["settings"]
        if (release := stored.get(_RELEASE)) != settings[_RELEASE]:
            raise AmlcError(
                f"{folder} was written by astro_amlc {release}, whose numbers may differ from "
                f"those of {settings[_RELEASE]}. Finish it with that version, {_START_AFRESH}"
            )
        if changed := [
            name for name in stored | settings if stored.get(name) != settings.get(name)
        ]:
            raise AmlcError(
                f"{folder} was written with different settings: {', '.join(changed)}. Restore "
                f"them, {_START_AFRESH}"
            )
        yield Checkpoint(folder)
    finally:
        lock.release()


def _settings(task: Task) -> dict[str, str]:
    try:
        release = version("astro_amlc")
    except PackageNotFoundError:
        release = "unknown"
    return {_RELEASE: release} | fingerprints(task.settings)

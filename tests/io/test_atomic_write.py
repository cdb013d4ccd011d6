"""A file appears whole or not at all."""

import errno
import os
import stat

import pytest

from astro_amlc import AmlcError
from astro_amlc.io.atomic_write import replace_atomically


def write(path, text, overwrite=False):
    with replace_atomically(path, overwrite) as temporary:
        assert temporary.suffix == path.suffix
        temporary.write_text(text)


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "a.txt"
    write(path, "old")
    with pytest.raises(AmlcError, match="overwrite=True"):
        write(path, "new")
    assert path.read_text() == "old"
    write(path, "new", overwrite=True)
    assert path.read_text() == "new"
    assert os.listdir(tmp_path) == ["a.txt"]


@pytest.mark.parametrize(
    "failure, raised",
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), AmlcError)],
)
def test_a_failure_leaves_the_old_file_and_no_litter(tmp_path, failure, raised):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(raised), replace_atomically(path, True) as temporary:
        temporary.write_text("half")
        raise failure
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["a.txt"]


def test_a_file_made_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a.txt"
    with pytest.raises(AmlcError, match="already exists"), replace_atomically(path):
        path.write_text("theirs")
    assert path.read_text() == "theirs"
    assert os.listdir(tmp_path) == ["a.txt"]


def test_file_systems_without_hard_links(tmp_path, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.EPERM, "no links")

    monkeypatch.setattr(os, "link", refuse)
    write(tmp_path / "a.txt", "new")
    assert (tmp_path / "a.txt").read_text() == "new"


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions and links")
def test_permissions_and_links_are_those_of_an_ordinary_write(tmp_path):
    plain, path, link = tmp_path / "plain.txt", tmp_path / "a.txt", tmp_path / "link.txt"
    plain.write_text("")
    write(path, "old")
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    write(link, "new", overwrite=True)
    assert link.is_symlink() and path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_paths_that_cannot_be_files(tmp_path):
    with pytest.raises(AmlcError, match="no folder"):
        write(tmp_path / "missing" / "a.txt", "")
    with pytest.raises(AmlcError, match="is a folder"):
        write(tmp_path, "", overwrite=True)
    with pytest.raises(AmlcError, match="file name"):
        write(None, "")

"""A kernel survives its cache's faults and says what it does, and Ctrl-C interrupts it."""

import errno
import gc
import signal
import sys
import tempfile

import numba
import numpy as np
import pytest
from numba.core import caching, event

from astro_amlc.core.kernels import disk_cache
from astro_amlc.core.kernels.compiled import kernel
from astro_amlc.core.kernels.fused import evaluate


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Run a toy kernel as a new process would, and give its value and all that was said."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(value=1):
        monkeypatch.setattr(disk_cache, "_told", set())
        caplog.clear()
        (tmp_path / "toy.py").write_text("def toy(): return VALUE\n")
        space = {"VALUE": value, "__name__": __name__}
        exec(compile("def toy(): return VALUE", str(tmp_path / "toy.py"), "exec"), space)
        space["toy"].__module__ = "astro_amlc.core"
        return kernel(space["toy"])(), " ".join(caplog.messages)

    return run


def fail(number):
    def failing(*_, **__):
        raise OSError(number, "The disk refuses")

    return failing


def test_a_warm_cache_is_silent(run):
    value, said = run()
    assert value == 1 and said.startswith("astro_amlc is compiling kernels")
    assert run() == (1, "")


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped"])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_mended(run, tmp_path, suffix, damage):
    run()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    data = bytearray(file.read_bytes())
    data[len(data) // 8 if suffix == "nbc" else -1] ^= 0xFF
    file.write_bytes(data[: {"empty": 0, "cut": len(data) // 2}.get(damage)])
    value, said = run()
    assert value == 1 and "cannot read a compiled kernel" in said
    assert run() == (1, "")


def test_a_full_disk_leaves_no_stale_kernel(run, monkeypatch):
    run(1)
    with monkeypatch.context() as full:
        full.setattr(disk_cache._SealedFiles, "_save_data", fail(errno.ENOSPC))
        value, said = run(2)
    assert value == 2 and "The disk refuses" in said and "NUMBA_CACHE_DIR" in said
    assert run(2)[0] == 2


@pytest.mark.parametrize("is_warm", [False, True])
def test_folders_that_are_read_only(run, monkeypatch, is_warm):
    if is_warm:
        run()
    monkeypatch.setattr(tempfile, "TemporaryFile", fail(errno.EROFS))
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", fail(errno.EROFS))
    assert (run()[1] == "") == is_warm
    value, said = run(2)
    assert value == 2 and "each run compiles them again" in said and "NUMBA_CACHE_DIR" in said


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
def test_ctrl_c_in_a_kernel_is_a_keyboard_interrupt(run):
    @kernel
    def slow(count):
        values = np.ones(2)
        for i in range(count):
            values[i % 2] = np.sin(values[0] + i)
        return values, values + 1, count

    assert slow(0)[2] == 0
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
            while True:
                slow(3_000_000)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)


def test_ctrl_c_that_python_would_only_print_stops_the_compiler(run):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    class Listener(event.Listener):
        def on_start(self, _):
            Interrupted()

        on_end = on_start

    hook = sys.unraisablehook
    with event.install_listener("numba:compile", Listener()), pytest.raises(KeyboardInterrupt):
        run()
    assert sys.unraisablehook is hook and run()[0] == 1


def test_no_kernel_returns_a_named_tuple_which_ctrl_c_would_crash():
    ours = [each for each in gc.get_objects() if issubclass(type(each), type(evaluate))]
    assert len(ours) > 15
    for each in ours:
        returned = each.py_func.__annotations__.get("return")
        parts = [returned, *getattr(returned, "__args__", ())]
        assert not any(hasattr(part, "_fields") for part in parts), each

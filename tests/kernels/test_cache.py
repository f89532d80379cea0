"""Each load imports the kernels anew, as another process would, and so meets only the disk."""

import gc
import importlib
import shutil
import sys
import time
from pathlib import Path

import numba
import pytest

from stiefel_anti._kernels import clock, fallback

HEAD = "from stiefel_anti._kernels.compiler import compiled, inlined\n"
SOURCES = {
    "trial_constants": "SHIFT = 100\n",
    "trial_inner": HEAD + "@inlined\ndef inner(x):\n    return x + 1\n",
    "trial_other": HEAD + "@compiled\ndef other(x):\n    return x - 1\n",
    "trial_outer": HEAD
    + "from trial_constants import SHIFT\nfrom trial_inner import inner\nimport trial_other\n"
    + "@compiled\ndef outer(x):\n    return inner(x) + SHIFT\n",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def forget():
        for name in SOURCES:
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("trial_outer").outer

    yield load
    forget()


def outcome(kernel):
    return kernel(0), "cached" if kernel.stats.cache_hits else "compiled"


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_is_compiled_anew_exactly_when_something_that_it_uses_changes(load, tmp_path):
    assert outcome(load()) == (101, "compiled")
    edit(tmp_path / "trial_other.py", "- 1", "- 2")
    assert outcome(load()) == (101, "cached")
    edit(tmp_path / "trial_constants.py", "100", "200")
    running = load()
    edit(tmp_path / "trial_inner.py", "+ 1", "+ 2")  # an upgrade under a running program
    assert outcome(running) == (201, "compiled")
    assert outcome(load()) == (202, "compiled")


def test_old_files_go_and_other_signatures_stay(load, tmp_path):
    outcome(load())
    edit(tmp_path / "trial_inner.py", "+ 1", "+ 2")
    assert (load()(0), load()(0.5)) == (102, 102.5)
    assert len(list(tmp_path.rglob("*.nbc"))) == 2
    edit(tmp_path / "trial_outer.py", "def outer(x):", "def renamed(x):")
    with (tmp_path / "trial_outer.py").open("a") as file:
        file.write("outer = renamed\n")
    assert outcome(load()) == (102, "compiled")
    assert [path.name.split(".")[1] for path in tmp_path.rglob("*.nbc")] == ["renamed"]


@pytest.mark.parametrize("part", ["caching.FunctionCache", "serialize.dumps"])
def test_a_moved_part_of_numba_leaves_its_own_cache_and_a_warning(load, monkeypatch, part):
    monkeypatch.setattr(fallback, "_told", set())
    monkeypatch.delattr(f"numba.core.{part}")
    with pytest.warns(UserWarning, match="numba's own cache"):
        assert outcome(load()) == (101, "compiled")
    assert outcome(load()) == (101, "cached")


def test_compiling_is_announced_once_on_a_terminal_and_not_timed(load, monkeypatch, capsys):
    monkeypatch.setattr(clock._waits, "announced", False)
    monkeypatch.setattr(clock._waits, "always_announce", False)
    load()(0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert outcome(load()) == (101, "cached")
    numba.njit(lambda: None)()  # the user's own
    assert capsys.readouterr().err == ""
    gc.disable()  # so that the full collection comes after compiling
    try:
        load()(0.5), load()(0.5j)
        before = clock.seconds(), time.perf_counter()
        gc.collect()
        assert clock.seconds() - before[0] < (time.perf_counter() - before[1]) / 2
    finally:
        gc.enable()
    assert capsys.readouterr().err.count("note: compiling") == 1


@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:999] + data[999:][::-1]])
def test_a_damaged_cache_is_mended(load, tmp_path, damage):
    outcome(load())
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(damage(stored.read_bytes()))
    assert outcome(load()) == (101, "compiled")
    assert outcome(load()) == (101, "cached")


def test_a_cache_that_cannot_be_written_costs_only_time(load, tmp_path, monkeypatch):
    def full(path, data):
        path.touch()
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert outcome(load()) == (101, "compiled")
    assert not list((tmp_path / "__pycache__").iterdir())
    kernel = load()
    shutil.rmtree(tmp_path / "__pycache__")
    (tmp_path / "__pycache__").touch()
    assert outcome(kernel) == (101, "compiled")

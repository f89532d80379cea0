"""Every public name has a docstring and a place in the site, and the examples in them are right."""

import doctest
import importlib
import json
import re
import runpy

import numpy as np
import pytest
from matplotlib import pyplot

import stiefel_anti as sa
from studies.publish import ROOT

SOURCES = [*(ROOT / "stiefel_anti").rglob("*.py"), *(ROOT / "solvers").rglob("*.py")]


def module_name(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    return re.sub("^solvers", "stiefel_anti.solvers", name)


@pytest.mark.parametrize("name", sorted(module_name(x) for x in SOURCES if ">>>" in x.read_text()))
def test_the_examples_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Without the module's own names, so that an example works as a user would type it.
    outcome = doctest.testmod(importlib.import_module(name), globs={"np": np, "sa": sa})
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed


def test_every_public_name_is_in_the_site():
    pytest.importorskip("mkdocs")
    hooks = runpy.run_path(ROOT / "docs" / "site" / "hooks.py")
    modules = {x.__name__: x for x in map(sa.__getattr__, sa.__all__) if isinstance(x, type(sa))}
    pages = {name: hooks["api_page"](name, x) for name, x in hooks["public_names"]().items()}
    shown = {line.removeprefix("::: ") for page in pages.values() for line in page.splitlines()}
    # The snapshots of the releases are a list of names that the pages are not made from.
    for path in (ROOT / "tests" / "released").glob("*.json"):
        for name in json.loads(path.read_text()):
            if name.rpartition(".")[0] in pages:
                assert name in shown or name in pages, name
    assert set(pages) == {"stiefel_anti", *modules}
    for title, module in {"stiefel_anti": sa, **modules}.items():
        assert f"`{title}`" in (ROOT / "docs" / "api.md").read_text()
        for name in module.__all__:
            assert getattr(module, name).__doc__, name

"""The examples in the manual run, its links lead somewhere, and it lists all that is public."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import stiefel_anti as sa
from stiefel_anti import _cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("stiefel-")]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") or commands(page)],
    ids=lambda p: p.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    pyplot.close("all")
    for arguments in commands(page):
        with pytest.raises(SystemExit) as exit_:
            _cli.main(arguments)
        assert not exit_.value.code


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor in [heading.replace(" ", "-") for heading in headings], anchor


def test_all_that_is_public_is_on_the_api_page():
    listed = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text()))
    for module in (sa, sa.solvers, sa.gallery, sa.plots, sa.fermions):
        for name in module.__all__:
            member = getattr(module, name)
            names = {name}
            if isinstance(member, type) and member is not sa.Status:
                ours = [base for base in member.__mro__ if "stiefel_anti" in base.__module__]
                names |= {key for base in ours for key in vars(base) if not key.startswith("_")}
            if dataclasses.is_dataclass(member):
                names |= {field.name for field in dataclasses.fields(member)} - {"_source"}
            assert names <= listed

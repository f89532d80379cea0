"""Run the examples in the manual, and put in what they print: `python -m studies.examples [PAGE]`.

The Python blocks of a page run one after another. A block of `text` that directly follows one is
its output. A picture that an example saves goes to docs/figures if the page shows it.
"""

import argparse
import contextlib
import io
import itertools
import math
import re
import tempfile
from pathlib import Path

from matplotlib import pyplot, rc_context

from studies import figures, publish

_EXAMPLE = re.compile(r"^(```python\n(.*?)^```\n)(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
_NUMBER = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?)")
# How much work a solver needs depends on the machine and its rounding. What it finds does not.
# The digits of an estimate come from random samples in a basis whose signs do too.
_EFFORT = re.compile(
    r"\S+ (s|iterations?)\b|(?<=^gradient norm ).*|(?<=^starts ).*|(?<=an estimated )\S+", re.M
)
_EFFORT_COLUMNS = ("time", "iterations", "gradient norm", "starts")


def executed(text: str) -> str:
    """The text of a page with the output of its examples, which run in the current folder."""
    namespace = {"__name__": "example"}

    def run(match: re.Match[str]) -> str:
        block, code, shown = match.groups()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, "example", "exec"), namespace)
        return block if shown is None else f"{block}\n```text\n{printed.getvalue()}```\n"

    try:
        return _EXAMPLE.sub(run, text)
    finally:
        pyplot.close("all")


def outputs(text: str) -> list[str]:
    """The output blocks of a page."""
    return [match[3] for match in _EXAMPLE.finditer(text) if match[3] is not None]


def agree(one: str, other: str) -> bool:
    """Whether two outputs have the same words and, to six digits, numbers, apart from effort."""
    first, second = (_NUMBER.split(" ".join(_findings(text).split())) for text in (one, other))
    numbers = zip(map(float, first[1::2]), map(float, second[1::2]), strict=True)
    return first[::2] == second[::2] and all(
        math.isclose(*pair, rel_tol=1e-6, abs_tol=1e-8) for pair in numbers
    )


def _findings(output: str) -> str:
    """An output without the times and counts in its sentences and tables."""
    lines: list[str] = []
    hidden: list[tuple[int, int]] = []
    for line, following in itertools.pairwise([*output.splitlines(), ""]):
        if re.fullmatch(r"-+(  -+)+", following):
            spans = [rule.span() for rule in re.finditer("-+", following)]
            hidden = [span for span in spans if line[slice(*span)].strip() in _EFFORT_COLUMNS]
        hidden = hidden if line else []
        for start, stop in reversed(hidden):
            line = line[:start] + line[stop:]
        lines.append(re.sub("--+", "-", line))
    return _EFFORT.sub("", "\n".join(lines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default all")
    for page in [path.resolve() for path in parser.parse_args().pages] or publish.pages():
        text = page.read_text(encoding="utf-8")
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            with rc_context(figures.LOOK | {"savefig.dpi": 300, "axes.titlelocation": "center"}):
                executed(text)  # so that the times shown are without loading the kernels
                page.write_text(executed(text), encoding="utf-8")
            for picture in Path(folder).glob("*.png"):
                if f"figures/{picture.name}" in text:
                    publish.copy_figure(picture)


if __name__ == "__main__":
    main()

"""The text that Octave's `save` writes by default: `# name:`, `# type:`, more keys, the numbers."""

import functools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stiefel_anti._files import text
from stiefel_anti._files.request import DamageError, Request, Shape, damage_reported
from stiefel_anti._files.variables import DEEPEST, Node, Variable, chosen, field_key
from stiefel_anti._support.typing import Array
from stiefel_anti._tensors.entries import whole_indices
from stiefel_anti._tensors.tensor import AntisymmetricTensor

_START = re.compile(r"^[#%] name: *(\S+)[ \t]*\n[#%] type: *(?:global )?(.*?)[ \t]*$", re.MULTILINE)
_KEY = re.compile(r"^[#%] (\w+): *(\d+)[ \t]*$", re.MULTILINE)
_DIMENSIONS = re.compile(r"^[#%] ndims: *\d+[ \t]*\n([ \t\d]+)$", re.MULTILINE)
_LENGTH = re.compile(r"\n?(?:[#%] elements: \d+\n)?[#%] length: (\d+)\n")
_NUMERIC = re.compile(r"(sparse )?(float |u?int\d+ )?(complex |bool )?(matrix|scalar)")
_CONTAINERS = ("scalar struct", "struct", "class", "function handle")


class _Block(NamedTuple):
    name: str
    kind: str
    body: str  # what follows the type, up to the next name
    line: int  # that of the type

    def key(self, name: str) -> int:
        return next((int(match[2]) for match in _KEY.finditer(self.body) if match[1] == name), 0)

    def shape(self) -> Shape:
        if match := _DIMENSIONS.search(self.body):
            return tuple(map(int, match[1].split()))
        return (1, 1) if self.kind.endswith("scalar") else (self.key("rows"), self.key("columns"))


def is_octave(top: str) -> bool:
    """The first variable starts within the comments at the top."""
    first = _START.search(top)
    above = top[: first.start()] if first else ""
    if first is None or not all(x[:1] in "#%" for x in above.lstrip("\ufeff").split("\n")):
        return False
    # A comment above a coordinate list may give a name and a type, too.
    return "Created by Octave" in above or bool(_KEY.search(top))


def read(content: str, request: Request) -> AntisymmetricTensor:
    blocks = _blocks(content)
    nodes = {block.name: _node(block, blocks, 0) for block in blocks}
    return chosen(nodes, nodes.get, request)


def _blocks(content: str) -> Iterator[_Block]:
    match, line, counted = _START.search(content), 1, 0
    while match:
        start = resume = match.end()
        # The characters of a string may look like anything.
        while match[2].endswith("string") and (length := _LENGTH.match(content, resume)):
            letters = content[length.end() : length.end() + int(length[1])]
            resume = length.end() + len(letters.encode()[: int(length[1])].decode(errors="ignore"))
        following = _START.search(content, resume)
        line, counted = line + content.count("\n", counted, start), start
        body = content[start : following.start() if following else None]
        yield _Block(match[1], match[2], body, line)
        match = following


def _node(block: _Block, rest: Iterator[_Block], depth: int) -> Node:
    """The parts of a container follow it, and are taken from `rest`."""
    if _NUMERIC.fullmatch(block.kind):
        return Variable(block.shape(), functools.partial(_numbers, block), "bool" not in block.kind)
    cell = block.kind == "cell"
    count = math.prod(block.shape()) if cell else block.key("length") * (block.kind in _CONTAINERS)
    parts: dict[str, Node] = {}
    # zip asks the range first, and so takes no block too many.
    for index, part in zip(range(count if depth < 20 * DEEPEST else 0), rest, strict=False):
        node = _node(part, rest, depth + 1)
        if block.kind in ("struct", "class") and isinstance(node, dict):  # a cell for each field
            parts |= {field_key(part.name, k, len(node)): x for k, x in enumerate(node.values())}
        else:
            parts[f"{{{index + 1}}}" if cell else f".{part.name}"] = node
    return None if block.kind == "function handle" else parts


def _numbers(block: _Block) -> Array:
    shape, sparse = block.shape(), block.kind.startswith("sparse")
    body, by_columns = _DIMENSIONS.subn("\n", block.body)
    cells = [tuple(x.split()) if x[:1] not in "#%" else () for x in text.plain(body).split("\n")]
    numbers = text.Rows(cells, [block.line + k for k in range(len(cells))]).numbers(".")
    expected = 3 * block.key("nnz") if sparse else math.prod(shape)
    # Octave ends every line, so the last number may be cut off where that is missing.
    if len(numbers) != expected or not block.body.rstrip(" ").endswith("\n"):
        raise DamageError.because(
            f"{block.name} on line {block.line - 1} takes {expected} numbers and a line end, and "
            f"has {len(numbers)} numbers"
        )
    if not sparse:
        return numbers.reshape(shape, order="F" if by_columns else "C")
    table, matrix = numbers.reshape(-1, 3), np.zeros(shape, dtype=numbers.dtype)
    with damage_reported(ValueError):
        indices = whole_indices(table[:, :2], lambda k: f"entry {k + 1}", "it is in " + block.name)
        matrix.flat[np.ravel_multi_index(indices.astype(int).T - 1, shape)] = table[:, 2]
    return matrix

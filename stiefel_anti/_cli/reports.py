"""What the commands print."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stiefel_anti._core.run import Run
from stiefel_anti._core.saved import Saved
from stiefel_anti._core.table import Table
from stiefel_anti._support.atomic import replacing, require_writable
from stiefel_anti._support.checks import one_of
from stiefel_anti._support.memory import format_bytes

TABLE_SUFFIXES = (".csv", ".json")
_LISTED = 12


def require_output(path: Path | None, suffixes: Sequence[str]) -> None:
    if path is not None:
        require_writable(path)
        one_of(path.suffix.lower(), f"file type for {path}:", suffixes)


def as_text(content: Saved) -> str:
    if isinstance(content, Run):
        return str(content)
    lines = {}
    value: Any
    for name, value in content.facts().items():
        if name.endswith("_bytes"):
            name, value = name.removesuffix("_bytes") + " size", format_bytes(value)
        elif isinstance(value, list):
            value = " ".join(f"{x:.4g}" for x in value[:_LISTED]) + " ..." * (len(value) > _LISTED)
        lines[name.replace("_", " ")] = f"{value:.10g}" if isinstance(value, float) else value
    return "\n".join(f"{name:<16}  {value}" for name, value in lines.items())


def as_json(content: Any) -> str:
    text = json.dumps(content, default=np.generic.item)
    # JSON has no NaN or infinity.
    return json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2)


def save_table(path: Path, table: Table) -> None:
    if path.suffix.lower() == ".csv":
        table.to_csv(path)
        return
    with replacing(path) as file:
        file.write(as_json(table).encode())

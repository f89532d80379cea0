"""Public names that load on first use, so that `--help` waits for neither numba nor pymanopt."""

import ast
import importlib
from pathlib import Path
from typing import Any


def export_lazily(namespace: dict[str, Any]) -> None:
    """Export what a package imports under `if TYPE_CHECKING`.

    That block is then the package's one list of names, for Python and for type checkers alike.
    """
    package = namespace["__name__"]
    source = ast.parse(Path(namespace["__file__"]).read_text(encoding="utf-8"))
    block = next(node for node in source.body if isinstance(node, ast.If))
    imports = (node for node in block.body if isinstance(node, ast.ImportFrom))
    homes = {alias.name: str(node.module) for node in imports for alias in node.names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return importlib.import_module(f"{package}.{name}")
        namespace[name] = getattr(importlib.import_module(homes[name]), name)
        return namespace[name]

    namespace.update(__all__=list(homes), __getattr__=load, __dir__=lambda: sorted(homes))

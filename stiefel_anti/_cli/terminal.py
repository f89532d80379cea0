"""Keeping the user informed while the command waits. All of it goes to standard error."""

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator


def import_pymanopt_quickly() -> None:
    """pymanopt imports every autodiff backend that is installed; the command uses none."""
    hidden = [
        name for name in ("jax", "torch", "tensorflow", "autograd") if name not in sys.modules
    ]
    if "pymanopt" in sys.modules:
        return
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        importlib.import_module("pymanopt")
    finally:
        for name in hidden:
            del sys.modules[name]


def note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A status line that is shown on a terminal only, and vanishes at the end."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("starting", total=None)
        yield lambda text: display.update(task, description=text)

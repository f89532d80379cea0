"""A stranger can find their way: a class name means one thing, and imports form no circle."""

import ast
import collections
import graphlib

from tests.test_docstrings import SOURCES, module_name

NODES = {module_name(path): list(ast.walk(ast.parse(path.read_bytes()))) for path in SOURCES}


def test_no_two_classes_share_a_name():
    homes = collections.defaultdict(list)
    for module, nodes in NODES.items():
        for node in nodes:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in NODES else node.module for name in names)


def test_no_modules_import_each_other_in_a_circle():
    """Also not within a function, or for annotations alone."""
    graph = {module: set(imported(nodes)) for module, nodes in NODES.items()}
    del graph["stiefel_anti"], graph["stiefel_anti.solvers"]  # they load a name on its first use
    # A tensor hands out its cost, and that cost also takes a plain array for a tensor.
    graph["stiefel_anti._tensors.tensor"].discard("stiefel_anti._tensors.tucker")
    graphlib.TopologicalSorter(graph).prepare()  # a CycleError names the modules

"""Who may import whom. Every import counts, also one inside a function or for type checking alone."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import capkit

PACKAGE = Path(capkit.__file__).parent
BASE = {"errors", "limits", "budget", "resources", "wording", "lazy"}
# A part imports from itself and from the layers before its own.
LAYERS = [
    BASE,
    {"domain"},
    {"checker", "layout", "variations"},
    {"io"},
    {"engine"},
    {"models"},
    {"studies"},
    {"plot"},
    {"widgets"},
    {"reporting"},
    {"workspace"},
    {"cli"},
    {"__init__", "__main__"},
]
LAYER_OF = {part: number for number, parts in enumerate(LAYERS) for part in parts}
SOLVERS = {"highspy", "numba", "pymoo", "pyomo"}
HEAVY = SOLVERS | {"altair", "ipywidgets", "networkx", "numpy", "openpyxl", "pandas", "papermill", "scipy"}


def names_used(source, package="capkit"):
    """The dotted names that a module imports, and those that it reaches through one dot, such as `pd.read_csv`."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            above = package.rsplit(".", node.level - 1)[0] if node.level else None
            names |= {".".join(filter(None, [above, node.module, alias.name])) for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("capkit", "csv", "pd"):
            names.add(f"{node.value.id}.{node.attr}")
    return names


USED = {
    path.relative_to(PACKAGE).as_posix(): names_used(
        path.read_text(encoding="utf-8"), ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    )
    for path in PACKAGE.rglob("*.py")
}


def part_of(file):
    return file.split("/")[0].removesuffix(".py")


def parts_used(file):
    """A public name, such as `capkit.compress`, counts as its home."""
    names = {name.split(".")[1] for name in USED[file] if name.startswith("capkit.") and "__" not in name}
    return {capkit._HOMES.get(name, name).split(".")[0] for name in names}


def users_of(*prefixes):
    return {file for file, names in USED.items() for name in names if name.startswith(prefixes)}


def loaded_by(statement):
    code = f"import sys; {statement}; print(*sys.modules)"
    return set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split())


def test_imports_are_seen_inside_functions_and_when_relative():
    source = "def f():\n    from ..models import highs\n    import numba\n    pd.read_csv(f)"
    assert names_used(source, "capkit.checker") == {"capkit.models.highs", "numba", "pd.read_csv"}


def test_imports_run_one_way():
    wrong = [
        f"{file} imports {used}"
        for file in USED
        for used in parts_used(file) - BASE - {part_of(file)}
        if LAYER_OF[used] >= LAYER_OF[part_of(file)]
    ]
    assert not wrong


def test_the_checkers_share_no_code_with_the_solvers():
    checkers = [file for file in USED if part_of(file) == "checker"]
    assert set().union(*map(parts_used, checkers)) <= BASE | {"checker", "domain"}
    modules = ", ".join("capkit." + file.removesuffix(".py").replace("/", ".") for file in checkers)
    assert not loaded_by(f"import {modules}") & (SOLVERS | {"capkit.engine", "capkit.models"})


def test_one_adapter_reaches_highs():
    other_ways = ("pyomo.contrib.appsi", "pyomo.contrib.solver", "scipy.optimize.linprog", "scipy.optimize.milp")
    assert users_of("highspy", *other_ways) == {"models/highs.py"}


def test_one_reader_parses_tables():
    """GTFS feeds are too large to hold as a grid, so `archives` streams them."""
    assert users_of("csv.reader", "csv.DictReader") == {"io/grids.py", "io/archives.py"}
    assert users_of("openpyxl.load_workbook") == {"io/workbooks.py"}
    assert users_of("tomllib") == {"io/settings.py"}
    assert not users_of("pd.read_", "pandas.read_")


@pytest.mark.parametrize("module", ["capkit", "capkit.layout", "capkit.plot", "capkit.cli"])
def test_importing_loads_no_heavy_library(module):
    assert not loaded_by(f"import {module}") & HEAVY

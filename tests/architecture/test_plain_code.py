"""What keeps the code plain enough for a newcomer."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import capkit

PACKAGE = Path(capkit.__file__).parent


def is_a_condition(node):
    match node:
        case ast.Compare() | ast.UnaryOp(op=ast.Not()) | ast.Call(func=ast.Name(id="bool" | "any" | "all")):
            return True
        case ast.BoolOp(values=values):
            return all(map(is_a_condition, values))
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return name in ("timed", "cyclic", "interrupted", "fixed")
    return False


def products_with_a_condition(source):
    products = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.BinOp))
    return [n.lineno for n in products if isinstance(n.op, ast.Mult) and any(map(is_a_condition, (n.left, n.right)))]


def test_a_condition_is_written_with_if():
    assert products_with_a_condition("a = 2 * 3\nb = 's' * (n > 1)") == [2]
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in sorted(PACKAGE.rglob("*.py"))
        for line in products_with_a_condition(path.read_text(encoding="utf-8"))
    ]
    assert not found


@pytest.mark.parametrize("module", [capkit, capkit.layout, capkit.plot, capkit.variations, capkit.widgets])
def test_each_public_function_explains_its_arguments(module):
    functions = {name: getattr(module, name) for name in module.__all__}
    unexplained = [
        f"{name}({argument})"
        for name, function in functions.items()
        if inspect.isfunction(function)
        for argument in inspect.signature(function).parameters
        if not re.search(rf"^ +\**{argument}:|`{argument}`", inspect.getdoc(function) or "", re.MULTILINE)
    ]
    assert not unexplained

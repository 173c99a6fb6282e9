"""How much code a package holds, counted from its syntax trees."""

import ast
from pathlib import Path

from benchmarks.scorecard.fingerprint import is_docstring


def size_of(package: Path) -> dict[str, int]:
    trees = [ast.parse(path.read_text()) for path in package.rglob("*.py")]
    return {
        "Statements in the core, without docstrings": sum(map(statements, trees)),
        "Named numeric constants": sum(map(named_numbers, trees)),
        "The same, with every number in a bundle": sum(map(all_numbers, trees)),
    }


def statements(module: ast.Module) -> int:
    """At any depth. A docstring is none, and nor is the `...` of a definition with no body."""
    return sum(
        isinstance(node, ast.stmt) and not is_docstring(node) and not _is_placeholder(node)
        for node in ast.walk(module)
    )


def named_numbers(module: ast.Module) -> int:
    """The top-level names that are given a number or arithmetic on one. `A, B = 1, 2` has two."""
    count = 0
    for target, value in _assignments(module):
        if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
            count += sum(map(_is_number, value.elts))
        else:
            count += _is_number(value)
    return count


def all_numbers(scope: ast.Module | ast.ClassDef) -> int:
    """Those, and each number within a top-level tuple, list, dict, call or class.

    Bundling constants would lower `named_numbers`, but leaves this as it was.
    """
    own = sum(_numbers_in(value) for _, value in _assignments(scope))
    return own + sum(all_numbers(node) for node in scope.body if isinstance(node, ast.ClassDef))


def _is_placeholder(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and ast.unparse(node) == "..."


def _assignments(scope: ast.Module | ast.ClassDef) -> list[tuple[ast.expr, ast.expr]]:
    found = []
    for node in scope.body:
        if isinstance(node, ast.Assign):
            found.append((node.targets[0], node.value))
        elif isinstance(node, ast.AnnAssign) and node.value:
            found.append((node.target, node.value))
    return found


def _is_number(node: ast.AST) -> bool:
    """Whether it is a number, or arithmetic on names and at least one number, such as `2 * DAY`."""
    if isinstance(node, ast.UnaryOp):
        return _is_number(node.operand)
    if isinstance(node, ast.BinOp):
        sides = node.left, node.right
        is_plain = all(_is_number(s) or isinstance(s, ast.Name | ast.Attribute) for s in sides)
        return is_plain and any(map(_is_number, sides))
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)


def _numbers_in(node: ast.AST) -> int:
    if _is_number(node):
        return 1
    if isinstance(node, ast.Lambda):  # a function's numbers are written inline, as a def's are
        return 0
    return sum(map(_numbers_in, ast.iter_child_nodes(node)))

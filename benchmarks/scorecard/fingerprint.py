"""A digest of the measuring code that one function depends on.

It follows names from one top-level definition to the next, through the modules of `benchmarks`. So
a cached result outlives an edit to a report, a comment, a docstring or another case.
"""

import ast
import hashlib
from functools import cache
from pathlib import Path

from benchmarks.scorecard.environment import ROOT


@cache
def fingerprint(module: str, name: str, root: Path = ROOT) -> str:
    """The digest of that definition, and of all that it uses."""
    sources: dict[tuple[str, str], str] = {}
    pending = [(module, name)]
    while pending:
        home, wanted = place = pending.pop()
        node = _definitions(home, root).get(wanted)
        if place in sources or node is None:  # a local name or a built-in has no definition
            continue
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("benchmarks"):
            origin, original = str(node.module), node.names[0].name
            if original not in _definitions(origin, root):
                raise ImportError(f"{home} must import names from {original}, and not the module.")
            sources[place] = ""
            pending.append((origin, original))
        else:
            sources[place] = ast.dump(node)
            pending += [(home, used.id) for used in ast.walk(node) if isinstance(used, ast.Name)]
    return hashlib.sha256(repr(sorted(sources.values())).encode()).hexdigest()


def is_docstring(node: ast.AST) -> bool:
    """Whether this statement is a bare string, be it of a function or of an attribute."""
    return (
        isinstance(node, ast.Expr)
        and isinstance(node.value, ast.Constant)
        and isinstance(node.value.value, str)
    )


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if is_docstring(node) else node


@cache
def _definitions(module: str, root: Path) -> dict[str, ast.stmt]:
    """The statement that binds each top-level name of a module."""
    path = root.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    found: dict[str, ast.stmt] = {}
    for node in _WithoutDocstrings().visit(ast.parse(path.read_text())).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = node
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                found[alias.asname or alias.name] = ast.ImportFrom(node.module, [alias], 0)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            found |= {each.id: node for each in ast.walk(target) if isinstance(each, ast.Name)}
    return found

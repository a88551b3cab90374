"""Tells from the syntax of a user's modules whether they call Ray or a debugger.

Such code cannot run in a child process, which has neither the connection to Ray nor a terminal.
Comments and strings never count, nor does a block under `if __name__ == "__main__"`.
"""

import ast
from collections.abc import Iterable, Iterator
from contextlib import suppress

DEBUGGER_FUNCTIONS = frozenset({"breakpoint", "set_trace"})
_MODULE_LOOKUPS = frozenset({"import_module", "__import__", "modules"})
_MAIN_GUARDS = ("__name__ == '__main__'", "'__main__' == __name__")


class SpecialCalls:
    """`ray` and `debugger` tell whether any of these source texts calls Ray, or a debugger."""

    def __init__(self, texts: Iterable[str]) -> None:
        nodes: list[ast.AST] = []
        for text in texts:
            with suppress(SyntaxError, ValueError):  # such a module cannot be imported either
                nodes += _nodes_run_by_importers(ast.parse(text))
        called = [_dotted_name(function) for node in nodes for function in _functions_called(node)]
        ray_names: set[str] = set()  # the variables that hold Ray, or something imported from it
        for node in nodes:
            ray_names.update(_names_imported_from_ray(node), _names_assigned_ray(node))
        # `tools.ray.get()` counts too, but not `options.get()` after `from ray import get`.
        self.ray = any(
            name[0] in ray_names or ("ray" in name[:-1] and "ray" in ray_names) for name in called
        )
        # A path loss model may well have a method `breakpoint` of its own.
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        debuggers = DEBUGGER_FUNCTIONS - defined
        self.debugger = any(name == ["breakpoint"] or name[-1] in debuggers for name in called)


def _nodes_run_by_importers(tree: ast.Module) -> Iterator[ast.AST]:
    for statement in tree.body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) in _MAIN_GUARDS:
            for alternative in statement.orelse:
                yield from ast.walk(alternative)
        else:
            yield from ast.walk(statement)


def _functions_called(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return [node.func]
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return node.decorator_list
    return []


def _dotted_name(expression: ast.expr) -> list[str]:
    """Return ["a", "b"] for `a.b`. Whatever is not a name, such as `f()` in `f().b`, gives ""."""
    if isinstance(expression, ast.Attribute):
        return [*_dotted_name(expression.value), expression.attr]
    return [expression.id if isinstance(expression, ast.Name) else ""]


def _names_imported_from_ray(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.asname or "ray" for alias in node.names if is_ray_module(alias.name)]
    if isinstance(node, ast.ImportFrom):
        is_from_ray = not node.level and is_ray_module(node.module or "")
        imported = [alias for alias in node.names if is_from_ray or alias.name == "ray"]
        return [alias.asname or alias.name for alias in imported]
    return []


def _names_assigned_ray(node: ast.AST) -> list[str]:
    """Return ["r"] for an assignment such as `r = importlib.import_module("ray")`."""
    if isinstance(node, ast.Assign | ast.AnnAssign | ast.NamedExpr) and node.value:
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        if any(map(_looks_up_ray, ast.walk(node.value))):
            return [target.id for target in targets if isinstance(target, ast.Name)]
    return []


def _looks_up_ray(node: ast.AST) -> bool:
    """Tell whether an expression gets Ray by its name, as `sys.modules.get("ray")` does."""
    if isinstance(node, ast.Call) and node.args:
        function, key = node.func, node.args[0]
    elif isinstance(node, ast.Subscript):
        function, key = node.value, node.slice
    else:
        return False
    is_ray = isinstance(key, ast.Constant) and key.value == "ray"
    return is_ray and not _MODULE_LOOKUPS.isdisjoint(_dotted_name(function))


def is_ray_module(name: str) -> bool:
    """Tell whether a dotted module name is Ray or one of its submodules."""
    return name.partition(".")[0] == "ray"

"""Loads the board's modules with every constant, operation and call rounded to single precision."""

import ast
import builtins
from array import array
from functools import cache, reduce
from types import ModuleType

from tests.support.micropython import ROOT

_cell = array("f", [0.0])


def single(value):
    if type(value) is not float:
        return value
    _cell[0] = value
    return _cell[0]


class _Round(ast.NodeTransformer):
    def visit_BinOp(self, node):
        return ast.Call(ast.Name("_single", ast.Load()), [self.generic_visit(node)], [])

    visit_Call = visit_BinOp

    def visit_Constant(self, node):
        return ast.Constant(single(node.value))

    def visit_AugAssign(self, node):
        current = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([node.target], self.visit(ast.BinOp(current, node.op, node.value)))


def _import(name, *rest):
    return load_single(name) if name.startswith(("agent.", "firmware_bridge.")) else __import__(name, *rest)


def _sum(values):
    return reduce(lambda total, value: single(total + value), values, 0)


@cache
def load_single(name):
    path = ROOT.joinpath(*name.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    tree = ast.fix_missing_locations(_Round().visit(ast.parse(path.read_text())))
    module = ModuleType(name)
    module.__builtins__ = {**vars(builtins), "__import__": _import, "_single": single, "sum": _sum}
    exec(compile(tree, path, "exec"), vars(module))
    return module

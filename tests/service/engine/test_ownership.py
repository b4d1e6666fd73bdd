"""Each record is written by the one stage that defines it, as read from the engine's source."""

import ast
import functools
import importlib
import typing

import pytest

from groundshift.engine.adjustment.least_squares import median
from groundshift.engine.layout import Station
from groundshift_streams.records import Record, Records
from tests.support.data import ROOT

ENGINE = ROOT / "service" / "groundshift" / "engine"
# Modules that lie beside the stages, and whose records they write.
WRITES_FOR = {"epochs": "layout", "publishing": "solutions", "stations": "told"}


def module_of(path):
    return ".".join(("groundshift", "engine", *path.relative_to(ENGINE).with_suffix("").parts))


def stage_of(module):
    return module.split(".")[2] if module.startswith("groundshift.engine.") else module


def record_in(hint):
    while typing.get_origin(hint) in (typing.Annotated, Records):
        hint = typing.get_args(hint)[0]
    return hint if isinstance(hint, type) and issubclass(hint, Record) else None


class Function:
    """Follows names to (record class, owning stage, the argument that they came through)."""

    def __init__(self, node, namespace):
        self.node, self.namespace, self.names = node, namespace, {}
        self.arguments = [argument.arg for argument in node.args.args]
        for argument in node.args.args:
            code = (
                compile(ast.Expression(argument.annotation), "", "eval")
                if argument.annotation
                else None
            )
            kind = record_in(eval(code, namespace)) if code else None
            self.names[argument.arg] = (kind, self.owner(kind, None), argument.arg)
        for _ in range(2):  # an alias of an alias may come first in the walk
            for assignment in (one for one in ast.walk(node) if isinstance(one, ast.Assign)):
                self.alias(assignment.targets[0], assignment.value)

    @staticmethod
    def owner(kind, container):
        """A tool of `adjustment` belongs to the record that holds it."""
        stage = kind and stage_of(kind.__module__)
        return container if stage in (None, "adjustment") else stage

    def alias(self, target, value):
        if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
            for one, other in zip(target.elts, value.elts, strict=False):
                self.alias(one, other)
        elif isinstance(target, ast.Name) and (found := self.follow(value)):
            self.names.setdefault(target.id, found)

    def follow(self, node):
        if isinstance(node, ast.Name):
            return self.names.get(node.id)
        found = isinstance(node, ast.Subscript | ast.Attribute) and self.follow(node.value)
        if not found or isinstance(node, ast.Subscript):
            return found or None
        kind = found[0] and record_in(found[0].__annotations__.get(node.attr))
        return kind, self.owner(kind, found[1]), found[2]

    def writes(self):
        """What it assigns to, or hands to a function that does so without knowing the owner."""
        for node in ast.walk(self.node):
            if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
                yield node.lineno, self.follow(node)
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                callee = self.namespace.get(node.func.id)
                key = (getattr(callee, "__module__", None), node.func.id)
                if key in functions() and functions()[key] is not self:
                    for place in functions()[key].anonymous_writes:
                        yield node.lineno, self.follow(node.args[place])

    @functools.cached_property
    def anonymous_writes(self):
        written = {found[2] for _, found in self.writes() if found and found[1] is None}
        return [place for place, name in enumerate(self.arguments) if name in written]


@functools.cache
def functions():
    found = {}
    for path in ENGINE.rglob("[a-z]*.py"):
        namespace = vars(importlib.import_module(module_of(path)))
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.FunctionDef):
                found[module_of(path), node.name] = Function(node, namespace)
    return found


def trespasses(module, function):
    stage = stage_of(module)
    return [
        f"{module}:{line} writes what {found[1]} owns"
        for line, found in function.writes()
        if found and found[1] not in (None, stage, WRITES_FOR.get(stage))
    ]


def test_no_kernel_writes_another_stage_s_record():
    assert len(functions()) > 100
    assert [one for (module, _), f in functions().items() for one in trespasses(module, f)] == []


@pytest.mark.parametrize(
    "line",
    [
        "station.link.state = 0",
        "station.arcs.of[3].epochs += 1",
        "own, first = station.hold, 1; before_m = own.before_m; before_m[0] = 0.0",
        "median(station.live.tpp.bias_m, 3)",
    ],
)
def test_a_trespass_is_noticed(line):
    (node,) = ast.parse(f"def kernel(station: Station): {line}").body
    function = Function(node, {"Station": Station, "median": median})
    assert len(trespasses("groundshift.engine.epochs", function)) == 1


def test_only_the_driver_is_handed_a_whole_station():
    for (module, name), function in functions().items():
        kinds = {function.names[argument][0] for argument in function.arguments}
        assert Station not in kinds or stage_of(module) == "epochs", f"{module}.{name}"

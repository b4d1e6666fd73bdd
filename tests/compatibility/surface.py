"""Everything that users' scripts, files and dashboards can name, as lines of `owner | fact`.

To list a release, run in its checkout: python -m tests.compatibility.surface SAMPLE > LIST
"""

import importlib
import inspect
import pkgutil
import re
import sys
import tempfile
from enum import Enum
from pathlib import Path
from xml.etree import ElementTree

import msgspec
import typer.main
from prometheus_client.parser import text_string_to_metric_families

import groundshift
import groundshift.store
from groundshift.cli.main import build_app
from groundshift.config.schema import Config
from groundshift.engine.solutions import METHOD_NAMES, ORBIT_NAMES, Flag
from tests.compatibility.takeover import taken_over
from tests.support.data import data_path

# What a caller must give may become optional, but nothing may be added to it.
REQUIRES = "requires"


def _command(owner, command):
    yield owner, "exists"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        values = "flag" if getattr(parameter, "is_flag", False) else f"takes {parameter.nargs}"
        for name in names:
            yield owner, f"{name} {values}"
            if parameter.required:
                yield owner, f"{REQUIRES} {name}"
            for choice in type(parameter.default) if isinstance(parameter.default, Enum) else ():
                yield owner, f"{name} may be {choice.value}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{owner} {name}", subcommand)


def commands():
    return _command("command groundshift", typer.main.get_command(build_app([])))


def _keys(owner, schema, document, *, incoming):
    """Of a JSON schema, by path, so that the names of the classes behind it are free to change."""
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        schema = target
    if isinstance(schema.get("type"), str) and schema["type"] != "null":
        yield owner, f"is {schema['type']}"
    for value in schema.get("enum", ()):
        yield owner, f"may be {value}"
    for name in schema.get("required", ()) if incoming else ():
        yield owner, f"{REQUIRES} {name}"
    inner = [(f"{owner}.{key}", each) for key, each in schema.get("properties", {}).items()]
    inner += [(owner, each) for each in schema.get("anyOf", ())]
    inner += [(f"{owner}[]", schema.get(key)) for key in ("items", "additionalProperties")]
    for path, each in inner:
        if isinstance(each, dict):
            yield from _keys(path, each, document, incoming=incoming)


def configuration():
    schema = Config.model_json_schema()
    return _keys("configuration", schema, schema, incoming=True)


def routes(service):
    document = service.get("/openapi.json")
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            owner = f"route {method.upper()} {path}"
            yield owner, "exists"
            for parameter in operation.get("parameters", ()):
                name = parameter["name"]
                yield from _keys(f"{owner} ?{name}", parameter["schema"], document, incoming=True)
                if parameter.get("required"):
                    yield owner, f"{REQUIRES} {name}"
            bodies = {"body": operation.get("requestBody", {}), **operation["responses"]}
            for role, body in bodies.items():
                for media, content in body.get("content", {}).items() if role[0] in "b2" else ():
                    yield owner, f"{role} {media}"
                    schema = content.get("schema", {})
                    yield from _keys(f"{owner} {role}", schema, document, incoming=role == "body")


def routes_outside_the_schema(service):
    fdsn = [f"/fdsnws/{name}/1" for name in ("dataselect", "station")]
    for path in ("/", "/docs", *(f"{base}/version" for base in fdsn)):
        yield f"route GET {path}", f"answers {service.request('GET', path).status_code}"
    for base in fdsn:
        description = ElementTree.fromstring(
            service.request("GET", f"{base}/application.wadl").text
        )
        for parameter in description.findall(".//{*}param"):
            yield f"route GET {base}/query", f"takes {parameter.get('name')}"


def metrics(service):
    for family in text_string_to_metric_families(service.request("GET", "/metrics").text):
        yield f"metric {family.name}", f"is a {family.type}"
        for sample in family.samples:
            yield f"metric {family.name}", f"has labels ({', '.join(sorted(sample.labels))})"


def samples():
    for name, flag in Flag.__members__.items():
        yield "stored flag", f"{name.lower()} is {flag.value}"
    for owner, names in ("stored method", METHOD_NAMES), ("stored orbits", ORBIT_NAMES):
        for number, name in enumerate(names):
            yield owner, f"{name} is {number}"


def redis_names():
    for module in pkgutil.walk_packages(groundshift.store.__path__, "groundshift.store."):
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, str) and re.fullmatch(r"groundshift:\S+", value):
                yield "redis", value


def _signature(owner, function):
    yield owner, "is a coroutine" if inspect.iscoroutinefunction(function) else "is callable"
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        by_place = "" if parameter.kind is parameter.KEYWORD_ONLY else f" in place {place}"
        yield owner, f"takes {parameter.name}{by_place}"
        if parameter.default is parameter.empty:
            yield owner, f"{REQUIRES} {parameter.name}"
        else:
            yield owner, f"{parameter.name} defaults to {parameter.default!r}"


def exports():
    for name in groundshift.__all__:
        owner, value = f"python {name}", getattr(groundshift, name)
        yield owner, "exists"
        if inspect.isfunction(value):
            yield from _signature(owner, value)
        elif inspect.isclass(value):
            for base in value.__mro__[1:-1]:
                if base.__module__ == "builtins" or base is msgspec.Struct:
                    yield owner, f"is a {base.__name__}"
            for member, attribute in vars(value).items():
                if not member.startswith("_"):
                    yield owner, f"has {member}"
                    if inspect.isfunction(attribute):
                        yield from _signature(f"{owner}.{member}", attribute)
    # They are the columns of a CSV file too, which some readers take by number.
    for place, column in enumerate(groundshift.Sample.__struct_fields__):
        yield "python Sample", f"{column} is in place {place}"


def results():
    result = groundshift.process(data_path("live/aira/station.rtcm3"))
    for name in vars(result):
        if not name.startswith("_"):
            yield "python Displacements", f"has {name}"
    for key in result.summary():
        yield "command groundshift process --json", f"has {key}"


def lines(service):
    facts = [*commands(), *configuration(), *samples(), *redis_names(), *exports(), *results()]
    facts += [*routes(service), *routes_outside_the_schema(service), *metrics(service)]
    return {f"{owner} | {fact}" for owner, fact in facts}


def broken_promises(released, today):
    """Whatever has gone, and whatever a caller must give today but did not have to."""
    owners = {line.partition(" | ")[0] for line in released}
    gone = [f"gone: {line}" for line in released - today if f"| {REQUIRES} " not in line]
    demanded = [
        f"demanded: {line}"
        for line in today - released
        if f"| {REQUIRES} " in line and line.partition(" | ")[0] in owners
    ]
    return sorted(gone + demanded)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, taken_over(sys.argv[1], Path(scratch)) as run:
        print(*sorted(lines(run.service)), sep="\n")

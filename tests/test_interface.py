"""What each release offered still works. Its list is never to be shortened."""

import ast
import inspect
import re
import typing
from operator import attrgetter
from pathlib import Path

import pytest

import odl_brt as brt
from odl_brt._cli import main
from odl_brt._methods import METHODS

LISTS = sorted((Path(__file__).parent / "data").glob("interface-*.txt"))
LINES = [line for path in LISTS for line in path.read_text().splitlines()]
# Two releases gave this parameter two names, and both keywords work.
ALIASES = {("Comparison", "layout"): "geometry"}


def starting(*words):
    return [line.split() for line in LINES if line.startswith(words)]


@pytest.mark.parametrize("line", [line for line in LINES if " " not in line.partition("(")[0]])
def test_names_and_signatures(line):
    name, called, arguments = line.partition("(")
    item = attrgetter(name)(brt)
    if not called:
        return
    then = ast.parse(f"def f({arguments}: ...").body[0].args
    signature = inspect.signature(item.__init__ if inspect.isclass(item) else item)
    now = {name: p for name, p in signature.parameters.items() if name != "self"}
    positional = [argument.arg for argument in then.args]
    in_order = [name for name, p in now.items() if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert in_order[: len(positional)] == [ALIASES.get((name, old), old) for old in positional]
    defaults = [None] * (len(positional) - len(then.defaults)) + then.defaults + then.kw_defaults
    for argument, default in zip(then.args + then.kwonlyargs, defaults, strict=True):
        parameter = now.pop(argument.arg)
        assert default is None or parameter.default == ast.literal_eval(default)
    assert then.kwarg is None or now.pop(then.kwarg.arg).kind == inspect.Parameter.VAR_KEYWORD
    assert all(added.default is not signature.empty for added in now.values())


@pytest.mark.parametrize("words", starting("method "), ids=lambda words: words[1])
def test_options_of_methods(words):
    assert set(words[2:]) <= set(METHODS[words[1]].options)


@pytest.mark.parametrize("words", starting("odl-brt "), ids=lambda words: words[1])
def test_flags(words, capsys):
    with pytest.raises(SystemExit):
        main([words[1], "--help"])
    assert set(words[2:]) <= set(re.findall(r"-[\w-]+", capsys.readouterr().out))


def test_users_can_name_what_they_receive():
    received = {
        brt.tv: brt.Result,
        brt.compare: brt.Comparison,
        brt.diagnose: brt.Diagnosis,
        brt.calibrate: brt.Calibration,
        brt.optics.reconstruct: brt.optics.Coefficients,
    }
    assert {call: typing.get_type_hints(call)["return"] for call in received} == received


def test_public_parameters_have_real_types():
    modules = brt, brt.io, brt.optics, brt.phantoms
    items = [getattr(module, name) for module in modules for name in module.__all__]
    calls = [item for item in items if inspect.isfunction(item)]
    for kind in filter(inspect.isclass, items):
        own = (call for name, call in vars(kind).items() if name[0] != "_" or name == "__init__")
        calls += filter(inspect.isfunction, own)
    loose = [
        f"{call.__qualname__}: {name}"
        for call in calls
        for name, hint in call.__annotations__.items()
        if hint in (typing.Any, "Any")
    ]
    assert len(calls) > 50
    assert loose == []

"""The public calls tell users what they take and what they return."""

import inspect
import typing

import odl_brt as brt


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

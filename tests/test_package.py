"""The public surface, as a newcomer meets it."""

import inspect
import subprocess
import sys
import typing

import numpy as np
import pytest
from helpers import PAPER

import gpudpp as dpp

PUBLIC = {
    name: getattr(dpp, name) for name in dpp.__all__ if name not in ("__version__", "ensembles")
}
PUBLIC |= {f"ensembles.{name}": getattr(dpp.ensembles, name) for name in dpp.ensembles.__all__}
DRAWING = (dpp.sample, dpp.stream, dpp.sample_to, dpp.study)


def calls(properties=True):
    for name, thing in PUBLIC.items():
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            yield name, thing
        for attribute, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            member = getattr(member, "fget", member) if properties else member
            if attribute[0] != "_" and getattr(member, "__module__", "").startswith("gpudpp"):
                yield f"{name}.{attribute}", member


def classes_in(hint):
    yield from [hint] if inspect.isclass(hint) else []
    for argument in typing.get_args(hint):
        yield from classes_in(argument)


def test_help_is_readable():
    for name, call in calls(properties=False):
        if inspect.isclass(call) and issubclass(call, np.ndarray):
            continue  # its constructor is NumPy's
        signature = str(inspect.signature(call))
        assert "numpy." not in signature, name
        assert "gpudpp._" not in signature, name
        assert len(signature) < 400, name


def test_every_type_that_a_call_returns_is_exported():
    returned = set()
    for name, call in calls():
        if "plot" not in name:  # Matplotlib is imported only when that is called
            hints = typing.get_type_hints(call)
            fields = [hint for field, hint in hints.items() if field[0] != "_"]
            for hint in fields if inspect.isclass(call) else [hints.get("return")]:
                returned |= {c for c in classes_in(hint) if c.__module__.startswith("gpudpp")}
    assert {dpp.Estimate, dpp.States} < returned <= set(PUBLIC.values())


@pytest.mark.parametrize("call", DRAWING)
def test_a_call_that_draws_shows_and_explains_every_option(call):
    parameters = inspect.signature(call).parameters
    assert parameters["tolerance"].default == dpp.sample(PAPER).info["tolerance"]
    for name in parameters:
        assert f"\n    {name}: " in call.__doc__


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match="Did you mean 'periodic'"):
        dpp.sample(PAPER, periodc=True)


def test_a_run_is_written_without_fcntl(tmp_path):
    code = (
        "import sys; sys.modules['fcntl'] = None; import gpudpp as dpp; "
        "dpp.sample_to('p.npz', dpp.Gaussian(50, 0.04), 2); print(len(dpp.read('p.npz')))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"2"
    assert [path.name for path in tmp_path.iterdir()] == ["p.npz"]

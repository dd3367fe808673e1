"""Signatures as `help` shows them. Types are left to the docstrings and to type checkers."""

import inspect
from typing import Any


def show_plainly(thing: Any) -> None:
    """Hide the annotations of a function, or of a class's methods, whose aliases would expand."""
    members = inspect.getmembers_static(thing) if inspect.isclass(thing) else [("", thing)]
    for function in (getattr(member, "__func__", member) for _, member in members):
        if inspect.isfunction(function) and function.__module__.startswith("gpudpp."):
            parameters = inspect.signature(function).parameters.values()
            bare = [entry.replace(annotation=entry.empty) for entry in parameters]
            vars(function)["__signature__"] = inspect.Signature(bare)

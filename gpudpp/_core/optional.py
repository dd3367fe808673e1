"""Packages that only some calls need."""

from importlib import import_module
from typing import Any


def imported(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise ImportError(f"this needs {name}: install it with `pip install {name}`.") from None

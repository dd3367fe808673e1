"""Digests of a user's functions, by which two runs can show that they used the same ones.

A fingerprint covers each function's code, its defaults, and the variables that it reads, and then
the same of all that those refer to. It holds no value, file name or line number.
"""

import argparse
import dis
import hashlib
import sys
import sysconfig
import warnings
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

# A digest for each variable, under a name such as "tail.limit". None marks one that the function
# itself changes, such as a counter or a cache.
Fingerprint = dict[str, str | None]
# Each has a name, or None if it adds to the digest of whatever holds it.
Members = Iterable[tuple[str | None, Any]]

_MOST_NAMED = 16  # items of a list or dict that get a digest each
_SCALARS = (type(None), type(...), bool, int, float, complex, str, range, np.generic, np.dtype)


def fingerprint_of(roots: Mapping[str, object]) -> Fingerprint:
    """Return the digests of these objects, under names that start with theirs."""
    with warnings.catch_warnings(action="ignore"):
        return _Walk(roots).digests()


def settled(before: Fingerprint, after: Fingerprint) -> Fingerprint:
    """Return `before`, with None for whatever calling the functions has changed since."""
    return {name: digest if after.get(name) == digest else None for name, digest in before.items()}


def changes(first: Fingerprint, second: Fingerprint) -> str:
    """Name what differs, for a message. The text is empty if nothing does."""
    names = [n for n, digest in first.items() if digest and second.get(n) not in (None, digest)]
    return ", ".join(sorted(names, key=lambda name: name.count("."))[:3])


class _Walk:
    """A breadth-first visit to all that some objects refer to."""

    def __init__(self, roots: Mapping[str, object]) -> None:
        # The flag says that a library's object holds the value. Such an object gets one digest.
        self.waiting = deque((name, root, False) for name, root in roots.items())
        self.hashes: dict[str, Any] = defaultdict(hashlib.sha256)
        self.seen: dict[int, tuple[str, object]] = {}
        # Of a module or a script's arguments, only the entries that some code mentions count.
        self.scopes: list[tuple[str, dict[str, Any]]] = []
        self.mentioned: set[str] = set()

    def digests(self) -> Fingerprint:
        while self.waiting:
            while self.waiting:
                self._visit(*self.waiting.popleft())
            for name, entries in self.scopes:
                for key in sorted(self.mentioned & entries.keys()):
                    self.waiting.append((f"{name}.{key}", entries.pop(key), False))
        return {name: self.hashes[name].hexdigest()[:16] for name in sorted(self.hashes)}

    def _visit(self, name: str, value: Any, is_inside: bool) -> None:
        add = self.hashes[name].update
        if isinstance(value, _SCALARS):
            add(f"{value.item() if isinstance(value, np.number) else value!r};".encode())
            return
        if isinstance(value, bytes | bytearray):
            add(hashlib.sha256(value).digest())
            return
        # Whether equal tuples are one object depends on how their module was compiled.
        if not isinstance(value, tuple | frozenset | CodeType):
            if id(value) in self.seen:
                add(f"as {self.seen[id(value)][0]};".encode())
                return
            self.seen[id(value)] = name, value
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            add(np.ascontiguousarray(np.ma.getdata(value)).reshape(-1).view(np.uint8))
        members = self._members(name, value)
        if members is None:
            members, is_inside = _pickled_state(value), True
        members = list(members)
        add(f"{type(value).__name__} of {len(members)};".encode())
        for key, member in members:
            is_named = key is not None and not is_inside
            add(b"" if key is None else key.encode())
            self.waiting.append((f"{name}.{key}" if is_named else name, member, is_inside))

    def _members(self, name: str, value: Any) -> Members | None:
        """Return what the value consists of, or None if it is a library's object."""
        if isinstance(value, CodeType):
            self.mentioned.update(value.co_names, (c for c in value.co_consts if type(c) is str))
            return _unnamed(value.co_code, value.co_exceptiontable, value.co_consts, value.co_names)
        if isinstance(value, FunctionType):
            return _of_function(value)
        if isinstance(value, MethodType):
            return [(None, value.__func__), ("self", value.__self__)]
        if isinstance(value, BuiltinFunctionType):
            return _unnamed(value.__qualname__, value.__self__)
        if isinstance(value, partial):
            return [*_unnamed(value.func, value.args), *sorted(value.keywords.items())]
        if isinstance(value, ModuleType) and not _is_users(value.__name__):
            return _unnamed(value.__name__)
        if isinstance(value, ModuleType | argparse.Namespace | SimpleNamespace):
            self.scopes.append((name, dict(vars(value))))
            return []
        if isinstance(value, type):
            return _of_class(value)
        if isinstance(value, staticmethod | classmethod | property | cached_property):
            return _unnamed(*(getattr(value, part, None) for part in ("__func__", "fget", "func")))
        if (members := _of_container(value)) is not None:
            return members
        kind, attributes = type(value), getattr(value, "__dict__", {})
        if "__wrapped__" in attributes:  # as by functools.cache, or a compiler's decorator
            return _unnamed(attributes["__wrapped__"])
        if attributes and (_is_users(kind.__module__) or _is_ours(kind.__module__)):
            cached = {k for k in attributes if isinstance(getattr(kind, k, None), cached_property)}
            return [(None, kind), *((k, attributes[k]) for k in sorted(attributes.keys() - cached))]
        return None


def _unnamed(*values: Any) -> Members:
    return [(None, value) for value in values]


def _of_function(function: FunctionType) -> Members:
    code, module = function.__code__, function.__globals__.get("__name__")
    if _is_ours(module) and not function.__closure__:
        return _unnamed(function.__qualname__)
    variables = dict(function.__kwdefaults__ or {})
    arguments = code.co_varnames[: code.co_argcount]
    variables |= zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False)
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            variables[name] = cell.cell_contents
    if _is_users(module):
        read = _globals_read(code) & function.__globals__.keys()
        variables |= {name: function.__globals__[name] for name in read}
        variables |= vars(function)
    return [(None, code), *sorted(variables.items())]


def _globals_read(code: CodeType) -> set[str]:
    steps = dis.get_instructions(code)
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return names.union(*(_globals_read(c) for c in code.co_consts if isinstance(c, CodeType)))


def _of_class(kind: type) -> Members:
    if not _is_users(kind.__module__):
        return _unnamed(kind.__qualname__)
    entries = [
        (name, entry)
        for name, entry in sorted(vars(kind).items())
        if isinstance(entry, FunctionType) or not name.startswith("__")
    ]
    return [(None, kind.__bases__), *entries]


def _of_container(value: Any) -> Members | None:
    if isinstance(value, np.ndarray):
        items = value.ravel().tolist() if value.dtype.hasobject else []
        return _unnamed(value.dtype, value.shape, getattr(value, "mask", None), *items)
    if isinstance(value, cKDTree):  # Its pickle holds addresses.
        return _unnamed(value.data, value.boxsize)
    if isinstance(value, set | frozenset):
        return _unnamed(*sorted(value, key=repr))
    if isinstance(value, dict):
        is_named = all(isinstance(key, str) and key.isidentifier() for key in value)
        return value.items() if is_named and len(value) <= _MOST_NAMED else _unnamed(*value.items())
    if isinstance(value, list) and len(value) <= _MOST_NAMED:
        return [(str(index), item) for index, item in enumerate(value)]
    return _unnamed(*value) if isinstance(value, list | tuple) else None


def _pickled_state(value: Any) -> Members:
    """Return what a pickle would hold. That is nothing for a lock, a file or an iterator."""
    with suppress(Exception):
        if not isinstance(value, Iterator):
            state = value.__reduce_ex__(4)
            parts = [state] if isinstance(state, str) else state
            return _unnamed(*(list(p) if isinstance(p, Iterator) else p for p in parts))
    return []


def _is_ours(module: object) -> bool:
    return str(module).partition(".")[0] == "gpudpp"


@cache
def _is_users(name: str) -> bool:
    """Return whether the module is neither Python's own nor installed as a package."""
    if _is_ours(name) or name in sys.builtin_module_names:
        return False
    if name == "__main__" or (file := getattr(sys.modules.get(name), "__file__", None)) is None:
        return True
    is_installed = bool({"site-packages", "dist-packages"} & set(Path(file).parts))
    return not (is_installed or Path(file).is_relative_to(sysconfig.get_path("stdlib")))

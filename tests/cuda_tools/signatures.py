"""Holding a call to the fake CuPy against the signature in the installed one."""

import inspect
import re
from functools import cache, reduce, wraps

CALLED = set()


@cache
def signature_of(name):
    """Compiled functions have none, but state theirs at the top of their documentation."""
    import cupy

    real = reduce(getattr, name.split("."), cupy)
    try:
        if not name.endswith("__call__"):
            return inspect.signature(real)
    except ValueError:
        pass
    stated = re.findall(r"^[\w.]+\((.*)\)", real.__doc__.replace("\\*", "*"), re.MULTILINE)
    text = stated[1] if name.endswith("__call__") else stated[0]
    untyped = re.sub(r"(^|, )\w+ (?=\w)", r"\1", text)
    return inspect.signature(eval(f"lambda {untyped}: None"))


def like(name):
    """Mark a function or method of the fake as a stand-in for `cupy.<name>`."""

    def decorate(fake):
        @wraps(fake)
        def checked(self, *arguments, **keywords):
            real = signature_of(name)
            receiver = [self] * ("self" in real.parameters)
            real.bind(*receiver, *arguments, **keywords)
            CALLED.add(name)
            return fake(self, *arguments, **keywords)

        return checked

    return decorate

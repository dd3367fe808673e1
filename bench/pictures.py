"""Redraw the manual's figures from its examples.

    python bench/pictures.py README.md docs/richer.md ...

An image that follows a block of Python is that block's last figure.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot

for page in [Path(name).resolve() for name in sys.argv[1:]]:
    names: dict = {}
    for code, image in re.findall(
        r"```python\n(.*?)```\n(?:\n!\[.*?\]\((.*?)\))?", page.read_text(), re.S
    ):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec(code, names)
        if image:
            (page.parent / image).parent.mkdir(exist_ok=True)
            pyplot.savefig(page.parent / image, dpi=90)
        pyplot.close("all")

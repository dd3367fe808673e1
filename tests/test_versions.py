"""The R package and the citation file have the library's version."""

import re
import tomllib

import pytest
from helpers import ROOT


@pytest.mark.parametrize("name", ["r/DESCRIPTION", "CITATION.cff"])
def test_a_file_has_the_librarys_version(name):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert re.findall(r"^[Vv]ersion: (.*)", (ROOT / name).read_text(), re.MULTILINE) == [version]

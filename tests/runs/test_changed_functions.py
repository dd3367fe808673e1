"""Results of two different functions are never pooled, and those of one function are."""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from helpers import PAPER, assert_same_figures
from test_folders import no_figures, stopped, study

import gpudpp as dpp
from gpudpp._cli.main import main
from gpudpp._runs.fingerprints import changes, fingerprint_of

SPARSE = dpp.Gaussian(2, 0.3)
pytestmark = pytest.mark.usefixtures(no_figures.__name__)

# Each script defines a statistic f, in which LIMIT matters to none of the patterns here.
SCRIPTS = {
    "constant": "f = lambda x: len(x) > LIMIT",
    "global": "limit = LIMIT\nf = lambda x: len(x) > limit",
    "in a comprehension": "limit = LIMIT\nf = lambda x: [len(x) > limit for _ in 'ab']",
    "closure": "f = (lambda limit: lambda x: len(x) > limit)(LIMIT)",
    "default": "def f(x, limit=LIMIT): return len(x) > limit",
    "partial": "f = functools.partial(lambda x, limit: len(x) > limit, limit=LIMIT)",
    "helper": "def g(n): return n > LIMIT or n < 0 and g(n)\nf = lambda x: g(len(x))",
    "cached helper": "g = functools.cache(lambda n: n > LIMIT)\nf = lambda x: g(len(x))",
    "vectorized": "g = np.vectorize(lambda n: n > LIMIT)\nf = lambda x: g(len(x))",
    "array": "a = np.append(np.full(10**4, 200), LIMIT)\nf = lambda x: len(x) > a.max()",
    "table": "t = pd.DataFrame({'a': [LIMIT], 'b': 'c'})\nf = lambda x: len(x) > t.a[0]",
    "set": "s = {'a', 'b', 'c', LIMIT}\nf = lambda x: len(x) in s",
    "tree": "t = KDTree(np.arange(99.)[:, None] + LIMIT)\nf = lambda x: t.query([0])[0] < 1",
    "batched": "f = dpp.batched(lambda p: p.counts > LIMIT)",
    "arguments": "a = Namespace(limit=LIMIT, job=os.getpid())\nf = lambda x: len(x) > a.limit",
    "module": "m = ModuleType('m'); m.limit = LIMIT\nf = lambda x: len(x) > m.limit",
    "method": "class C:\n def f(self, x): return len(x) > LIMIT\nf = C().f",
    "dataclass": "@dataclass\nclass C:\n n: int\n def __call__(s, x): return len(x) > s.n\n"
    "f = C(LIMIT)",
    "beside a counter": "s = {'n': 0, 'limit': LIMIT}\n"
    "def f(x): s['n'] += 1; return len(x) > s['limit']",
}
IMPORTS = """
import functools, os, numpy as np, pandas as pd, gpudpp as dpp
from argparse import Namespace
from dataclasses import dataclass
from types import ModuleType
from scipy.spatial import KDTree
"""


def defined(name, limit):
    scope = {"__name__": "__main__"}
    exec(IMPORTS + SCRIPTS[name].replace("LIMIT", str(limit)), scope)
    return {"tail": scope["f"]}


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_change_in_a_rare_case_is_refused_and_the_same_function_resumes(tmp_path, name):
    run, first = partial(study, PAPER, out=tmp_path), defined(name, 300)
    stopped(partial(run, statistics=first))
    with pytest.raises(dpp.InputError, match=r"another function \(statistic tail.* changed"):
        run(statistics=defined(name, 400))
    stopped(partial(run, statistics=first))
    assert_same_figures(run(statistics=defined(name, 300)), study(PAPER, statistics=first))


def test_a_fingerprint_is_the_same_in_another_process():
    script = (
        "import json; from test_changed_functions import *;"
        "print(json.dumps({n: fingerprint_of(defined(n, 300)) for n in SCRIPTS}))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "1"}
    theirs = json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))
    assert theirs == {name: fingerprint_of(defined(name, 300)) for name in SCRIPTS}
    assert changes(theirs["global"], fingerprint_of(defined("global", 400))) == "tail.limit"


def test_a_function_that_reads_a_changed_file_is_refused_even_if_vouched_for(tmp_path):
    def scaled(points):
        return len(points) * int((tmp_path / "scale").read_text())

    (tmp_path / "scale").write_text("1")
    stopped(run := partial(study, PAPER, statistics=scaled, out=tmp_path, same_functions=True))
    (tmp_path / "scale").write_text("2")
    with pytest.raises(dpp.InputError, match="another function"):
        run()


def test_parts_whose_function_read_different_files_are_not_merged(tmp_path):
    def scaled(points):
        return len(points) * int((tmp_path / "scale").read_text())

    for first, scale in ((0, "1"), (10, "2")):
        (tmp_path / "scale").write_text(scale)
        study(PAPER, statistics=scaled, first=first, out=tmp_path / str(first))
    with pytest.raises(dpp.InputError, match="in the results of replicate 0"):
        dpp.read_study(tmp_path / "0", tmp_path / "10")


def thinned(share):
    return dpp.Thinned(SPARSE, lambda points: np.where(points[:, 0] > 2, share, 0.5))


def test_a_file_is_not_finished_with_another_retention(tmp_path):
    stopped(partial(dpp.sample_to, tmp_path / "p.npz", thinned(0.2), 5, rng=1))
    with pytest.raises(dpp.InputError, match=r"model\.retention\.share changed"):
        dpp.sample_to(tmp_path / "p.npz", thinned(0.9), 5)
    assert dpp.sample_to(tmp_path / "p.npz", thinned(0.9), 5, same_functions=True)["seed"] == 1


@pytest.mark.parametrize(
    "model",
    [
        thinned,
        lambda share: [SPARSE, thinned(share)],
        lambda share: dpp.Finite(K=np.diag([share, 1 - share])),
        lambda share: dpp.Kernel(lambda x, y: 0.5 * np.exp(-share * (x - y.T) ** 2), d=1),
    ],
    ids=["retention", "in a list", "matrix", "kernel"],
)
def test_parts_with_different_functions_are_not_merged(tmp_path, model, capsys):
    for name, share, first in (("a", 0.2, 0), ("same", 0.2, 10), ("other", 0.9, 10)):
        study(model(share), r=None, first=first, out=tmp_path / name)
    dpp.read_study(tmp_path / "a", tmp_path / "same", out=tmp_path / "both")
    study(model(0.9), r=None, first=20, out=tmp_path / "last")
    for parts in (("a", "other"), ("both", "last")):
        with pytest.raises(dpp.InputError, match=r"the parts before it in .*model"):
            dpp.read_study(*(tmp_path / name for name in parts))
    assert main(["merge", str(tmp_path / "a"), str(tmp_path / "other"), "--same-functions"]) == 0
    assert capsys.readouterr().out.startswith("20 patterns")

"""The extension, built with sanitizers, under the tests that work it hardest.

tests/engines/test_cuda_emulated.py does the same for the GPU's kernels, and plants bugs to catch.
"""

import os
import subprocess
import sys
import tempfile

from evidence.probe import ROOT

BUILDS = {"address,undefined": "libasan.so", "thread": "libtsan.so"}
TESTS = {
    "address,undefined": "test_equivalence or test_tiles or test_pcf or test_summaries "
    "or test_trace or test_conditions or test_extremes or test_narrow",
    "thread": "thread or test_tiles or how_the_work_is_done or parts_pool",
}
# The sanitized extension takes the place of the installed one.
RUNNER = """
import glob, importlib.util, sys, pytest
(path,) = glob.glob(sys.argv[1] + "/gpudpp/_native*.so")
spec = importlib.util.spec_from_file_location("gpudpp._native", path)
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
sys.exit(pytest.main(["-qxs", "-p", "no:cacheprovider", "-k", sys.argv[2]]))
"""


def is_clean(sanitizer: str) -> bool:
    flags = f"-O1 -g1 -fsanitize={sanitizer} -fno-sanitize-recover=all"
    libraries = [
        subprocess.check_output(["c++", f"-print-file-name={name}"], text=True).strip()
        for name in (BUILDS[sanitizer], "libstdc++.so")
    ]
    environment = os.environ | {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        "TSAN_OPTIONS": "halt_on_error=1:ignore_noninstrumented_modules=1",
    }
    with tempfile.TemporaryDirectory() as folder:
        settings = ["-Ccmake.build-type=Sanitized", f"-Ccmake.define.CMAKE_CXX_FLAGS={flags}"]
        install = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--target",
            folder,
        ]
        subprocess.run([*install, *settings, ROOT], check=True)
        selection = f"({TESTS[sanitizer]}) and not (gpu or cuda or its_theory or unbiased)"
        command = [sys.executable, "-c", RUNNER, folder, selection]
        finished = subprocess.run(
            command, cwd=ROOT, env=environment, capture_output=True, text=True
        )
    output = finished.stdout + finished.stderr
    print(sanitizer, output[-6000:] if finished.returncode else finished.stdout.splitlines()[-1])
    return finished.returncode == 0


def run(pool, quick: bool) -> bool:
    return all(list(pool.map(is_clean, BUILDS)))

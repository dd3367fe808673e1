import gc
import os
from contextlib import ExitStack
from unittest import mock

# Tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")
pytest.register_assert_rewrite("helpers", "gpu_helpers", "cuda_tools")


def pytest_collection_finish():
    """What has been imported by now stays, so the collector need not go through it again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def figures():
    """Closes the figures that a test opens."""
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    """A folder for compiled kernels, shared by the processes of one run of the tests."""
    if shared := os.environ.get("GPUDPP_TEST_BUILDS"):
        return shared
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture
def emulate(builds, monkeypatch, tmp_path_factory):
    """Call it to put a fake CuPy, which runs the real kernels on the host, behind the one seam.

    Its GPUs are trusted without their known answers, unless they are `gated`.
    """
    pytest.importorskip("cupy", reason="the fake is checked against CuPy, which needs Linux here")
    from cuda_tools.emulator import Emulator
    from cuda_tools.fake_cupy import FakeCupy

    from gpudpp._engines.cuda import tiers
    from gpudpp._sampling import known_answers

    def install(order="shuffled", *, fault=None, gated=False, **options):
        flags = tuple(os.environ.get("GPUDPP_TEST_FLAGS", "").split())
        cupy = FakeCupy(Emulator(builds, order, flags, fault), **options)
        stack.enter_context(cupy.installed())
        if not gated:
            stack.enter_context(mock.patch.object(known_answers, "failure", return_value=None))
        return cupy

    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path_factory.mktemp("cupy")))
    # Two warps meet as eight do, and each barrier costs the emulator a quarter as much.
    for name in ("WIDE_THREADS", "AXIS_THREADS", "ROUNDED_THREADS"):
        monkeypatch.setattr(tiers, name, (32, 32, 64, 64)[: len(getattr(tiers, name))])
    monkeypatch.setattr(tiers, "TAIL_ATTEMPTS", 8)
    with ExitStack() as stack:
        yield install


@pytest.fixture
def real_devices():
    """The number of GPUs. The test is skipped if there is none."""
    from gpudpp._core.errors import NoGpuError
    from gpudpp._core.gpus import device_count

    try:
        return device_count()
    except NoGpuError as error:
        pytest.skip(f"needs a GPU: {str(error).partition('. ')[0]}")


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def devices(request):
    """Runs a test on two fake GPUs, and again on the real ones. It is their number."""
    if request.param == "real":
        return request.getfixturevalue("real_devices")
    return request.getfixturevalue("emulate")(devices=2).devices

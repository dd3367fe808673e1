"""Every engine. The choice of one, the messages and `doctor` come from this table."""

from gpudpp._core.errors import LimitError
from gpudpp._engines.cpu.chains import CpuChains
from gpudpp._engines.cpu.spectral import Spectral
from gpudpp._engines.cpu.tiles import CpuTiles
from gpudpp._engines.cpu.whole import Intermediate, InTurn, Matrices
from gpudpp._engines.cuda.matrices import GpuMatrices
from gpudpp._engines.cuda.spectral.driver import GpuSpectral
from gpudpp._engines.cuda.sweep import Lockstep
from gpudpp._engines.cuda.tiles import GpuTiles
from gpudpp._engines.cuda.wavefront import Wavefront
from gpudpp._engines.protocol import AnyEngine
from gpudpp._engines.reference.axis import ReferenceAxis
from gpudpp._engines.reference.engine import ReferenceSweep
from gpudpp._engines.reference.general import GeneralSweep
from gpudpp._engines.reference.tiles import ReferenceTiles
from gpudpp._models.base import Model

# For each method, backend="auto" starts from the first that takes the model and needs no GPU.
ENGINES: tuple[AnyEngine, ...] = (
    CpuChains("axis"),
    Wavefront("axis"),
    ReferenceAxis(),
    CpuChains("lazy"),
    Wavefront("lazy"),
    CpuChains("sweep"),
    Lockstep(),
    ReferenceSweep(),
    GeneralSweep(),
    Spectral(),
    GpuSpectral(),
    Spectral(backend="numpy"),
    CpuTiles(),
    GpuTiles(),
    ReferenceTiles(),
    Matrices(),
    GpuMatrices(),
    Matrices(backend="numpy"),
    InTurn(),
    InTurn(backend="numpy"),
    Intermediate(),
    Intermediate(backend="numpy"),
)

BACKENDS = ("auto", *dict.fromkeys(engine.backend for engine in ENGINES))


def engines_for(model: Model, method: str) -> dict[str, AnyEngine]:
    """Return the engines of a method that serves the model, by backend."""
    found: dict[str, AnyEngine] = {}
    for engine in ENGINES:
        if engine.method == method and engine.takes(model):
            found.setdefault(engine.backend, engine)
    return found


def engine_for(model: Model, method: str, backend: str) -> AnyEngine:
    """Return the engine on this backend, or for "auto" the one that needs no GPU."""
    engines = engines_for(model, method)
    usual = next(name for name in engines if name != "cuda")
    if backend not in ("auto", *engines):
        raise LimitError(
            f"{model} is drawn here by method={method!r}, which backend={backend!r} cannot run."
        )
    return engines[usual if backend == "auto" else backend]

"""The classical ensembles: the determinantal eigenvalues of random matrices, and designs.

Each has its own space, so `sample` needs no window. A window shows a part.
"""

from gpudpp._core.signatures import show_plainly as _show_plainly
from gpudpp._models.ensembles.airy import Airy
from gpudpp._models.ensembles.flat import CUE, Fourier, Ginibre
from gpudpp._models.ensembles.on_sphere import Harmonic, Spherical
from gpudpp._models.ensembles.polynomial import GUE, Jacobi, Laguerre

__all__ = [
    "CUE",
    "GUE",
    "Airy",
    "Fourier",
    "Ginibre",
    "Harmonic",
    "Jacobi",
    "Laguerre",
    "Spherical",
]
for _name in __all__:
    _show_plainly(globals()[_name])

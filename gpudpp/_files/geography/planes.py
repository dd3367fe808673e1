"""How far a map projection distorts lengths, and the choice of one that keeps them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._core.types import Floats
from gpudpp._files.geography.maps import IF_LENGTHS, Conversion
from gpudpp._spaces.systems import unit_size

KEPT = 0.005  # a system that distorts lengths by no more than this is used as it is
WORST = 0.01  # and beyond this, gpudpp chooses no plane
_STEP = 100.0  # in metres, over which a scale is measured
_MOST_PLACES = 4096


@dataclass(frozen=True)
class Plane:
    """A projected system, and its least and greatest ratio of a length to the true one."""

    crs: Any
    scales: tuple[float, float]

    @property
    def distortion(self) -> float:
        return max(1 - self.scales[0], self.scales[1] - 1)


class Ground:
    """The part of the Earth that some places span. They are given in the system `crs`."""

    def __init__(self, places: Floats, crs: Any, source: str) -> None:
        geodetic = crs.geodetic_crs
        if geodetic.is_derived:  # as with a rotated pole
            geodetic = geodetic.source_crs
        self.source, self.geodetic = source, geodetic.to_2d()
        if len(places) > _MOST_PLACES:
            ends = [pick(axis) for axis in places.T for pick in (np.argmin, np.argmax)]
            places = places[[*ends, *range(0, len(places), len(places) // _MOST_PLACES)]]
        angles = Conversion(crs, self.geodetic, source).of_points(places)
        self._radians = angles * unit_size(self.geodetic.srs)
        self._middle, self._bearing, rim = _middle_and_rim(self._radians)
        others = self._radians[:: 1 + len(places) // 48]
        probes = np.degrees(np.vstack([self._radians[rim], others, self._middle]))
        meridian = self.geodetic.prime_meridian
        probes[:, 0] += np.degrees(meridian.longitude * meridian.unit_conversion_factor)
        self._starts, self._ends, self._lengths = _yardsticks(probes, self.geodetic.get_geod())

    def plane(self, crs: Any) -> Plane:
        """Measure a projected system here."""
        import pyproj

        try:
            project = pyproj.Proj(crs)
        except pyproj.exceptions.ProjError:
            return Plane(crs, (0, np.inf))
        starts, ends = (np.array(project(*places.T)) for places in (self._starts, self._ends))
        if not np.isfinite([starts, ends]).all():
            return Plane(crs, (0, np.inf))
        metres = crs.axis_info[0].unit_conversion_factor  # `unit_size` would parse the system again
        ratios = metres * np.hypot(*(ends - starts)) / self._lengths
        return Plane(crs, (float(ratios.min()), float(ratios.max())))

    def truest(self, preferred: Sequence[Any]) -> Plane:
        """Return the first plane within `KEPT` of true lengths, or else the best within `WORST`."""
        planes = []
        for plane in self._candidates(preferred):
            if plane.distortion <= KEPT:
                return plane
            planes.append(plane)
        least = min(plane.distortion for plane in planes)
        if least > WORST:
            amount = f"by {least:.2%}" if least < 1 else "more than twofold"
            raise InputError(
                f"{self.source} spans too much of the Earth: the best plane that gpudpp finds "
                f"distorts distances {amount}, and the limit is {WORST:.0%}. Read each region by "
                f"itself, or accept a map by naming it with project= (--project). {IF_LENGTHS}"
            )
        # A tenth less distortion is not worth leaving an earlier choice.
        return next(plane for plane in planes if plane.distortion <= min(1.1 * least, WORST))

    def _candidates(self, preferred: Sequence[Any]) -> Iterator[Plane]:
        yield from map(self.plane, preferred)
        longitudes, latitudes = self._radians.T
        mean = np.angle(np.exp(1j * longitudes).sum())
        longitudes = mean + np.angle(np.exp(1j * (longitudes - mean)))
        yield self._equal_area(*((axis.min() + axis.max()) / 2 for axis in (longitudes, latitudes)))
        yield self._equal_area(*self._middle)
        # The strip's projection has a seam, a quarter turn of longitude or more from its middle.
        is_whole = (np.cos(longitudes - self._middle[0]) > 0.02).all()
        if is_whole and (scale := 2 / sum(self._along_strip(1).scales)) > 0:
            yield self._along_strip(scale)

    def _equal_area(self, east: float, north: float) -> Plane:
        """Return Lambert's azimuthal projection about this centre."""
        centre = f"+lon_0={_degrees(east)} +lat_0={_degrees(north)}"
        return self._projected("Equal area", f"laea {centre}")

    def _along_strip(self, scale: float) -> Plane:
        """Return Mercator's projection about the great circle along the ground, with north up."""
        east, north = map(_degrees, self._middle)
        # The formulas fail at a pole, and for a circle that runs exactly north or east.
        north = min(max(north, -89.99), 89.99)
        bearing = np.copysign(np.clip(abs(_degrees(self._bearing)), 0.01, 89.99), self._bearing)
        angles = f"+lonc={east} +lat_0={north} +alpha={bearing} +gamma={bearing}"
        return self._projected("Oblique Mercator", f"omerc {angles} +k={scale:.6f}")

    def _projected(self, name: str, projection: str) -> Plane:
        from pyproj.crs import CRS, ProjectedCRS

        conversion = CRS(f"+proj={projection} +ellps=WGS84").coordinate_operation
        return self.plane(ProjectedCRS(conversion, name, geodetic_crs=self.geodetic))


def _yardsticks(degrees: Floats, geod: Any) -> tuple[Floats, Floats, Floats]:
    """Return the ends and true lengths of short steps from each place, and of their links."""
    around = np.repeat(degrees, 16, axis=0)
    bearings, steps = np.resize(np.arange(16) * 180 / 16, len(around)), np.full(len(around), _STEP)
    stepped = np.column_stack(geod.fwd(*around.T, bearings, steps)[:2])
    first, second = np.triu_indices(len(degrees), 1)
    starts, ends = np.vstack([around, degrees[first]]), np.vstack([stepped, degrees[second]])
    lengths = geod.inv(*starts.T, *ends.T)[2]
    apart = lengths > _STEP / 2
    return starts[apart], ends[apart], lengths[apart]


def _middle_and_rim(radians: Floats) -> tuple[Floats, float, Any]:
    """Return the places' middle, the bearing along which they lie, and the outermost's rows."""
    east, north = radians.T
    vectors = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    angles = np.arange(32) * np.pi / 16
    compass, middle = np.array([np.sin(angles), np.cos(angles)]), vectors.mean(axis=0)
    for _ in range(4):
        longitude = np.arctan2(middle[1], middle[0])
        latitude = np.arctan2(middle[2], np.hypot(*middle[:2]))
        eastward = np.array([-np.sin(longitude), np.cos(longitude), 0])
        up = np.cos(latitude) * np.array([eastward[1], -eastward[0], np.tan(latitude)])
        axes = np.array([eastward, np.cross(up, eastward)])
        flat = vectors @ axes.T
        rim = np.unique((flat @ compass).argmax(axis=0))
        bearing = _narrowest(flat[rim])
        frame = np.array([[np.sin(bearing), np.cos(bearing)], [np.cos(bearing), -np.sin(bearing)]])
        turned = flat @ frame.T
        middle = up + (turned.min(axis=0) + turned.max(axis=0)) / 2 @ frame @ axes
    # Stretched to a square, a strip has outermost places along its sides as well as at its ends.
    squared = turned / np.maximum(np.ptp(turned, axis=0), 1e-12)
    return np.array([longitude, latitude]), bearing, np.unique((squared @ compass).argmax(axis=0))


def _narrowest(flat: Floats) -> float:
    """Return the bearing of the narrowest strip that holds the points."""
    bearings = np.radians(np.arange(-90, 90, 0.5))
    widths = np.ptp(flat @ np.array([np.cos(bearings), -np.sin(bearings)]), axis=0)
    return float(bearings[widths.argmin()])


def _degrees(radians: float) -> float:
    return round(float(np.degrees(radians)), 6)

"""Longitudes and latitudes as points of a sphere."""

from typing import Any

import numpy as np

from gpudpp._core.errors import InputError
from gpudpp._files.geography.maps import Conversion, System
from gpudpp._files.tables.rows import Rows
from gpudpp._files.tables.table import Columns, Table
from gpudpp._spaces.round import Sphere
from gpudpp._spaces.systems import GPS, system_of


def has_degrees(table: Table, columns: Columns) -> bool:
    """Tell whether a table's points on a sphere have two coordinates, and not x, y and z."""
    if columns:
        return len(columns.split(",") if isinstance(columns, str) else columns) != 3
    is_cartesian = table.by_plain_names(3) or (table.names is None and table.width == 3)
    return not table.record and bool(table.axes or not is_cartesian)


def move_onto(sphere: Sphere, rows: Rows, crs: Any, drop: bool) -> None:
    """Replace the rows' coordinates by points of the sphere. A map's become degrees first."""
    source, system = rows.table.source, System.of(crs, rows.table.crs, True)
    if system.crs is not None and system.turn != 360:
        rows.points = Conversion(system.crs, system_of(GPS), source).of_points(rows.points)
    sizes = np.abs(rows.points)
    if crs is None and system.crs is None and len(sizes) > 2 and (sizes <= (6.3, 1.6)).all():
        raise InputError(
            f"the coordinates of {source} may be radians: convert them to degrees, or if they are "
            "degrees, pass crs='EPSG:4326'."
        )
    remedy = "check that the longitude comes first, with columns=, and the system, with crs="
    rows.leave_out(
        (sizes[:, 0] > 360) | (sizes[:, 1] > 90), "has no longitude and latitude", drop, remedy
    )
    rows.points = sphere.from_degrees(rows.points)

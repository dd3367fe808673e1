"""Write the tutorial's made-up survey here: python make.py"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

import gpudpp as dpp

POND = [(40, 40), (55, 40), (55, 55), (40, 55)]
PLOT = shapely.Polygon([(0, 0), (120, 0), (120, 70), (60, 100), (0, 100)], [POND])
SPECIES = {
    "oak": dpp.Thinned(dpp.Gaussian(0.03, 3), lambda points: np.exp(-points[:, 0] / 90)),
    "birch": dpp.Poisson(0.008),
}
TO_DEGREES = Transformer.from_crs("+proj=laea +lon_0=9.5 +lat_0=51.2", "EPSG:4326", always_xy=True)


def in_degrees(points):
    return np.column_stack(TO_DEGREES.transform(*points.T)).round(8)


rows = [
    (name, latitude, longitude)
    for seed, (name, model) in enumerate(SPECIES.items(), 3)
    for longitude, latitude in in_degrees(dpp.sample(model, window=PLOT, rng=seed)[0])
]
table = pd.DataFrame(rows, columns=["Species", "Latitude", "Longitude"]).sort_values("Latitude")
table.insert(0, "Tag", range(1, len(table) + 1))
table.to_excel("trees.xlsx", index=False)
outline = shapely.geometry.mapping(shapely.transform(PLOT, in_degrees))
Path("plot.geojson").write_text(json.dumps(outline) + "\n")

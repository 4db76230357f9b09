"""Simulated shapes, and counts for them."""

import geopandas
import numpy as np
import pandas as pd
import shapely

UTM, ORIGIN = "EPSG:25832", np.array([450_000, 5_800_000])
SYSTEMS = [UTM, "EPSG:4326", "EPSG:3857", "EPSG:3035", "+proj=utm +zone=32 +units=us-ft"]


def placed(shapes, **columns):
    """`shapes` are in metres from a point in Germany."""
    moved = shapely.transform(np.array(shapes, dtype=object), lambda xy: xy + ORIGIN)
    return geopandas.GeoDataFrame(columns, geometry=moved, crs=UTM)


def squares(gap=0.0):
    """a b c above d e f, each 1 km wide."""
    corners = [(1000 * column, -1000 * row) for row in range(2) for column in range(3)]
    boxes = [shapely.box(x, y, x + 1000 - gap, y + 1000 - gap) for x, y in corners]
    return placed(boxes, name=list("abcdef"))


def counts(units="abcdef", periods=12, name="site"):
    rows = pd.DataFrame({name: list(units)}).merge(pd.Series(range(periods), name="t"), how="cross")
    rates = np.repeat(np.linspace(0.3, 6, len(units)), periods)
    return rows.assign(y=np.random.default_rng(0).poisson(rates))


def events(xy, **columns):
    points = placed(shapely.points(xy)).to_crs(4326).geometry
    return pd.DataFrame({"lon": points.x, "lat": points.y, "year": 2020, **columns})

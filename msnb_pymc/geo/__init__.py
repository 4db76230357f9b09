"""Shapes and coordinates. Import this folder only once they are met: it needs the extra geo."""

from ..errors import InputError

try:
    import geopandas  # noqa: F401
    import pyogrio  # noqa: F401
    import pyproj  # noqa: F401
    import shapely  # noqa: F401
except ImportError as error:
    raise InputError(
        f'Shapes and maps need the extra geo ({error}). In the checkout, pip install ".[geo]"; '
        'with a wheel, pip install "msnb-pymc[geo]".'
    ) from error

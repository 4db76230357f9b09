"""Results on their units' shapes. `drawing` and `geopackage` need the extra geo."""

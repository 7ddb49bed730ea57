"""From segments to a map: their features, their polygons, and their classes."""

"""Reading raster files: which they are, how they fit together, and their windows."""

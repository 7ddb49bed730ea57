"""Opening scenes and label rasters as lazy arrays, and reading their blocks."""

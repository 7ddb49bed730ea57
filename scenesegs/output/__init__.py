"""Writing rasters and vectors, whole or not at all, with their legends and styles."""

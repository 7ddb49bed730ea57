"""Tile steps and seam steps, whichever method they serve."""

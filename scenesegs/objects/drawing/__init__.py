"""Outlines that leave the pixels' corners: calm ground, squared buildings and parcels' own lines.

The scene is drawn in fixed *panels*, so tiles leave no trace. In each, the ground is traced as if
it went on under the buildings, and their fitted *footprints* are laid over it. Whatever the shapes
are, each face between their lines goes to just one object. So the result is always a coverage.
"""

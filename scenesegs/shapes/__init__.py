"""Vector inputs, laid on the pixels of a scene: samples, areas, boundaries and parcels."""

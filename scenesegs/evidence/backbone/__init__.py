"""Frozen, pretrained features, and the evidence that a linear head makes of them."""

"""A model: its three parts, its file, and running it."""

from scenesegs.model.model import Model, load_model

__all__ = ["Model", "load_model"]

"""Scenes, samples and results, as files and as lazy arrays."""

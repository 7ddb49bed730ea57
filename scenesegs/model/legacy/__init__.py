"""Frozen code, which only keeps the results of older models."""

"""Scoring segments and class maps against a reference."""

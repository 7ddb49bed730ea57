"""Classifying by rules, and growing regions by them."""

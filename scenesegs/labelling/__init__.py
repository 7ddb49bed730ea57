"""Giving classes to segments that exist, by samples or rules; and choosing what to label next."""

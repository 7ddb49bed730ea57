"""When two class names are the same, and in what order names come."""

import unicodedata


def class_key(name: str) -> str:
    """What is left of a class name without its case and its spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def natural_order(key: str) -> tuple[bool, int, str]:
    return not key.isdecimal(), int(key) if key.isdecimal() else 0, key

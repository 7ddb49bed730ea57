"""Imports point down the layers only, and the public names are the documented ones."""

import ast
import re

import pytest
from helpers import ROOT

import scenesegs as ss

LAYERS = [
    {"errors", "feedback", "tables", "__version__"},
    {"kernels"},
    {"tiling", "io"},
    {"methods", "metrics", "demo"},
    {"tuning", "objects"},
    {"cli", "report", "__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
PACKAGE = ROOT / "scenesegs"


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "part",
    sorted(
        {path.stem for path in PACKAGE.glob("*.py")}
        | {path.parent.name for path in PACKAGE.glob("*/*.py")}
    ),
)
def test_imports_point_down(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/*.py")]:
        for root, *rest in imports_of(path):
            if root == "scenesegs":
                assert HEIGHT[rest[0] if rest else "__init__"] <= HEIGHT[part], (path.name, rest)
            elif part == "kernels":
                assert root in {
                    "collections",
                    "dataclasses",
                    "functools",
                    "itertools",
                    "numba",
                    "numpy",
                    "typing",
                }, (path.name, root)
            elif root in ("click", "rich", "matplotlib"):
                assert part in ("cli", "report"), (path.name, root)


def test_the_public_names_are_those_of_the_api_page():
    documented = re.findall(r"^\| `(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(documented) == sorted(ss.__all__)
    assert all(getattr(ss, name).__doc__ for name in ss.__all__)

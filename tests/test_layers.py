"""Imports point down the layers only, and the public names are the documented ones."""

import ast
import doctest
import inspect
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT

import scenesegs as ss
from scenesegs.methods import METHODS

LAYERS = [
    {"flags", "former_modules", "__version__"}, {"errors"}, {"feedback", "tables"}, {"kernels"},
    {"runtime", "predictors"}, {"engine"}, {"scene"}, {"output"}, {"shapes"},
    {"metrics", "demo"}, {"features", "hierarchy"}, {"evidence"}, {"methods"}, {"learn"}, {"model"},
    {"objects"}, {"labelling"}, {"api"}, {"view"}, {"__init__"}, {"cli"}, {"__main__"},
]  # fmt: skip
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
PACKAGE = ROOT / "scenesegs"


def imports_of(path):
    if path.parent.name == "qgis_plugin":  # it stands apart, as test_qgis.py holds
        return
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
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for root, *rest in imports_of(path):
            if root == "scenesegs":
                other = rest[0] if rest else "__init__"
                assert other == part or HEIGHT[other] < HEIGHT[part], (path.name, rest)
            elif part == "kernels" and path.stem not in ("cache", "compile"):
                assert root in {
                    "collections",
                    "dataclasses",
                    "functools",
                    "itertools",
                    "llvmlite",
                    "numba",
                    "numpy",
                    "typing",
                }, (path.name, root)
            elif root in ("click", "rich", "matplotlib"):
                assert part in ("cli", "view"), (path.name, root)


def test_the_public_names_are_those_of_the_api_page():
    documented = re.findall(r"^\| `(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(documented) == sorted(ss.__all__)
    assert all(getattr(ss, name).__doc__ for name in ss.__all__)


def test_nothing_but_the_registry_imports_a_method():
    own = {("scenesegs", "methods", name) for name in METHODS}
    for path in set(PACKAGE.rglob("*.py")) - {
        *PACKAGE.glob("methods/*.py"),
        *PACKAGE.glob("model/legacy/*"),
    }:
        assert not own & {tuple(names[:3]) for names in imports_of(path)}, path


def test_a_former_module_never_hides_the_function_of_its_name():
    code = """
import inspect, sys
import scenesegs.classify.suggest, scenesegs.compare, scenesegs.plot.preview, scenesegs.segment
import scenesegs as ss
from scenesegs import train
from scenesegs.train import memberships
assert memberships is ss.memberships and train is ss.train
for name in ("classify", "compare", "plot", "segment", "train"):
    assert inspect.isfunction(getattr(ss, name)) and f"scenesegs.{name}" in sys.modules, name
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", ss.__all__)
def test_a_public_docstring_is_complete_and_its_example_runs(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if name != "map":  # whose example trains the U-Net, for all
        request.getfixturevalue("quick_default")
    value = getattr(ss, name)
    examples = doctest.DocTestFinder().find(value, globs={})
    results = [doctest.DocTestRunner().run(one) for one in examples]
    plt.close("all")
    assert results[0].attempted and not any(result.failed for result in results)
    if inspect.isfunction(value):
        signature, text = inspect.signature(value), inspect.getdoc(value)
        headings = re.findall(r"^(\w[\w, ]*?)(?: : .*)?\n    ", text, re.M)
        assert set(signature.parameters) <= set(", ".join(headings).split(", "))
        assert ("\nReturns\n" in text) == (signature.return_annotation is not None)
        assert not re.search(r"\bAny\b", str(signature))

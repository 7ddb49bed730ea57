"""Public names still import from where releases 0.1 and 0.2 kept them."""

import importlib

import pytest

import scenesegs as ss
from scenesegs.former_modules import FORMER_MODULES


@pytest.mark.parametrize("path", FORMER_MODULES)
def test_a_former_path_gives_the_public_names(path):
    public = {name: getattr(ss, name) for name in ss.__all__}
    module = importlib.import_module(f"scenesegs.{path}")
    for name in FORMER_MODULES[path]:
        assert getattr(module, name) is public[name]
    assert all(getattr(ss, name) is value for name, value in public.items())

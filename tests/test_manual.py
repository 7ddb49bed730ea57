"""The README, the docs and the notebooks run as they are written.

Blocks marked ``sh``, ``python`` and ``toml`` run in order, page by page, in a copy of the demo's
folder. Those marked ``shell`` install something or need a cluster, and ``text`` is output.

The demo, the README and the first notebook train the U-Net. Elsewhere a forest takes its place.
"""

import glob
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest
from helpers import ENVIRONMENT, ROOT, read, run
from manual_files import add_readers_files
from nbclient import NotebookClient

import scenesegs as ss

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.M | re.S)
# These need no shell, so they run in this process, which saves seconds of imports for each.
PLAIN_COMMANDS = re.compile(r"(scenesegs( [\w./,=*-]+| '[^']*')+\n)+")
QUICK_DEFAULT = "import scenesegs.api.train; scenesegs.api.train.DEFAULT_EVIDENCE = 'forest'"
NO_OUTLINES = "import scenesegs.learn.auto.objects as o; o._ENOUGH_OBJECTS = 10**9"


def arguments_of(line):
    """As a shell gives them: it expands a pattern, unless that is in quotes."""
    for word in shlex.split(line, posix=False)[1:]:
        if word.startswith("'"):
            yield word.strip("'")
        else:
            yield from sorted(glob.glob(word)) or [word]  # noqa: PTH207


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    result = run("demo", folder)
    add_readers_files(folder)
    return folder, result


def test_the_demo(demo):
    folder, result = demo
    tma, ov = map(float, re.search(r"TMA ([\d.]+), OV ([\d.]+)", result.stdout).groups())
    assert tma > 0.88 and ov < 10 and "9/9" in result.stderr
    assert (
        read(folder / "segments.tif").min() == 1
        and (folder / "segments.png").stat().st_size > 99_999
    )
    assert float(re.search(r"([\d.]+)% is right", result.stdout)[1]) > 83  # from 45 boxes
    assert all((folder / f"town-map.{kind}").exists() for kind in ("tif", "gpkg", "png"))
    assert "--overwrite" in run("demo", folder, status=1).stderr


def test_exact_outlines_of_a_corner_give_the_town_a_far_better_map(monkeypatch):
    monkeypatch.setattr("scenesegs.learn.auto.objects._ENOUGH_OBJECTS", 10**9)
    town = ss.make_town()
    model = ss.train(town.scene, town.samples)
    score = ss.evaluate(ss.segment(town.scene, model), town.reference)
    assert score["tma"] > 0.95 and score["ov"] < 10
    assert ss.evaluate(ss.map(town.scene, model).classes, town.reference)["ea"] > 0.95


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_a_pages_commands_run(page, demo, tmp_path, monkeypatch, quick_default):
    shutil.copytree(demo[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            (tmp_path / "rules.toml").write_text(text)
        elif language == "python":
            exec(text, names)
        elif page.name != "README.md" and PLAIN_COMMANDS.fullmatch(text):
            for line in text.splitlines():
                assert "Warning" not in run(*arguments_of(line)).stderr
        else:
            subprocess.run(["bash", "-ec", text], env=ENVIRONMENT, check=True)
    plt.close("all")
    if page.name == "buildings.md":  # its filter would match nothing if the class had another name
        assert len(names["buildings"]) > 5


def test_the_pictures_are_the_scripts_and_small(demo, tmp_path, monkeypatch):
    script = str(ROOT / "docs/scripts/pictures.py")
    monkeypatch.setattr(sys, "argv", [script, str(demo[0] / "model.zip"), str(tmp_path)])
    runpy.run_path(script, run_name="__main__")
    drawn, kept = (sorted(folder.glob("*.jpg")) for folder in (tmp_path, ROOT / "docs/pictures"))
    assert [path.name for path in drawn] == [path.name for path in kept]
    assert all(20_000 < path.stat().st_size < 300_000 for path in drawn + kept)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", ENVIRONMENT["PATH"])
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(NO_OUTLINES))
    if not path.name.startswith("1-"):
        notebook.cells.insert(0, nbformat.v4.new_code_cell(QUICK_DEFAULT))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert any("<progress" in output.get("data", {}).get("text/html", "") for output in outputs)


def test_it_works_where_nothing_is_writable_but_the_output(files, tmp_path):
    """Files stand where the cache folders would go, which stops even root from making them."""
    package = shutil.copytree(
        ROOT / "scenesegs",
        tmp_path / "install/scenesegs",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    environment = {
        key: value
        for key, value in ENVIRONMENT.items()
        if not key.startswith(("NUMBA", "XDG", "MPL"))
    }
    environment["HOME"] = str(package / "__pycache__/home")
    environment["NUMBA_OPT"] = "0"  # nothing can be cached here, and optimising takes seconds
    command = "segment", files / "scene.tif", "-o", tmp_path / "out.tif", "--method", "watergray"
    result = subprocess.run(
        [sys.executable, "-m", "scenesegs", *command],
        cwd=package.parent,
        env=environment,
        check=True,
        capture_output=True,
        text=True,
    )
    assert result.stderr.count("Compiling") == 1 and read(tmp_path / "out.tif").min() == 1

"""`explore` in real JupyterLab, in headless Chromium."""

import json
import os
import secrets
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import geopandas as gpd
import nbformat
import numpy as np
import pytest
from helpers import ENVIRONMENT, read, write
from playwright.sync_api import expect, sync_playwright

from scenesegs.scene.class_names import class_colours

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
PATIENCE = 180_000  # milliseconds; numba may have to compile
CELL = 'import scenesegs as ss\nss.explore("scene.tif", "labels.gpkg")'
NAME = "<b>roof</b>"
COLOUR_AT = """(image, [x, y]) => {
    const canvas = new OffscreenCanvas(image.naturalWidth || 1, image.naturalHeight || 1);
    const context = canvas.getContext("2d");
    context.drawImage(image, 0, 0);
    return [...context.getImageData(x * canvas.width, y * canvas.height, 1, 1).data];
}"""
SHOWS_WHOLE_SCENE = """(image) => {
    const map = image.closest(".leaflet-container");
    const [own, all] = [image, map].map((element) => element.getBoundingClientRect());
    const margins = [own.top - all.top, all.bottom - own.bottom, own.left - all.left];
    const offCentre = [margins[0] - margins[1], margins[2] - (all.right - own.right)];
    return !map.querySelector(".leaflet-zoom-anim, .leaflet-pan-anim")
        && margins[0] > -1 && own.height > 0.84 * all.height  // within a step of the zoom
        && Math.abs(own.width - own.height) < 2 && offCentre.every((gap) => Math.abs(gap) < 3);
}"""

# .ci/run sets the variable, so that there the test cannot be skipped unseen.
pytestmark = pytest.mark.skipif(
    BROWSER is None and "SCENESEGS_TEST_BROWSER" not in os.environ,
    reason="chromium is not on the PATH. On Debian: apt-get install chromium",
)


def until(condition):
    deadline = time.monotonic() + PATIENCE / 1000
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


@pytest.fixture
def server(tmp_path):
    """The address of a JupyterLab that has none of the user's settings, and its token."""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)], metadata=kernel)
    nbformat.write(notebook, tmp_path / "label.ipynb")
    homes = "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"
    own, token = tmp_path / "jupyter", secrets.token_hex()
    options = (
        "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    )  # fmt: skip
    environment = ENVIRONMENT | dict.fromkeys(homes, str(own)) | {"JUPYTER_TOKEN": token}
    command = sys.executable, "-m", "jupyterlab", *options

    def address():
        assert process.poll() is None
        texts = [path.read_text("utf-8") for path in own.glob("jpserver-*.json")]
        return texts and texts[0].endswith("}") and json.loads(texts[0])["url"]

    with subprocess.Popen(command, cwd=tmp_path, env=environment) as process:
        try:
            yield until(address), token
        finally:
            process.terminate()


@pytest.fixture
def page(server):
    (address, token), elsewhere = server, []
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        arguments = ["--disable-gpu", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=BROWSER, args=arguments)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(PATIENCE)
        page.route(
            lambda url: not url.startswith(address),
            lambda route: (elsewhere.append(route.request.url), route.abort()),
        )
        page.goto(f"{address}doc/tree/label.ipynb?token={token}")
        yield page
    assert elsewhere == []


def test_a_user_labels_sees_the_map_change_undoes_and_reopens(page, tmp_path):
    stripes = np.tile(np.repeat([40, 200, 40, 200], 64), (3, 256, 1))
    noise = np.random.default_rng(0).integers(0, 5, stripes.shape)
    write(tmp_path / "scene.tif", (stripes + noise).astype("uint8"))
    water, roof = ([*colour, 255] for colour in class_colours(["water", NAME]))
    widget = page.locator(".scenesegs")

    def run_cell():
        page.get_by_text("| Idle").wait_for()
        page.locator(".jp-Cell .cm-content").click()
        page.keyboard.press("Control+Enter")

    def colour(layer, stripe):
        picture = widget.locator(f".leaflet-{layer}-pane img")
        return picture.evaluate(COLOUR_AT, [(stripe + 0.5) / 4, 0.5])

    def click(stripe):
        page.mouse.click(*place(stripe))

    def place(stripe, down=0.5):
        picture = widget.locator(".leaflet-scene-pane img")
        box = picture.bounding_box()
        return box["x"] + box["width"] * (stripe + 0.5) / 4, box["y"] + box["height"] * down

    def saved():
        """In one query, since the widget may write between two."""
        with closing(sqlite3.connect(tmp_path / "labels.gpkg", PATIENCE / 1000)) as database:
            [layer] = database.execute("SELECT table_name FROM gpkg_geometry_columns").fetchone()
            return [name for [name] in database.execute(f"SELECT class FROM {layer} ORDER BY fid")]

    def glide_home():
        until(lambda: widget.locator(".leaflet-scene-pane img").evaluate(SHOWS_WHOLE_SCENE))

    run_cell()
    glide_home()
    until(lambda: colour("scene", 1)[0] > 200 > colour("scene", 0)[0])
    for stripe, name in enumerate(["water", NAME]):
        widget.get_by_placeholder("New class, such").fill(name)
        page.keyboard.press("Enter")
        expect(widget.get_by_text(f"Click segments that are {name}.")).to_be_visible()
        click(stripe)
        until(lambda stripe=stripe: colour("samples", stripe)[3])
    until(lambda: [colour("classes", 2), colour("classes", 3)] == [water, roof])

    click(2)  # dark, as a roof
    until(lambda: colour("classes", 2) == roof)
    assert saved() == ["water", NAME, NAME]
    widget.get_by_role("button", name="Undo").click()
    until(lambda: colour("classes", 2) == water)
    assert saved() == ["water", NAME]

    # The new widget knows nothing but the file.
    run_cell()
    expect(widget.get_by_role("button", name="Undo")).to_be_disabled()
    expect(widget.get_by_role("button", name=NAME)).to_be_visible()
    until(lambda: [colour("classes", 2), colour("classes", 3)] == [water, roof])
    widget.get_by_role("button", name="Next").click()
    widget.locator(".scenesegs-answer", has_text="water").click()
    expect(widget.locator(".scenesegs-classes b")).to_have_text(["2", "1"])  # labels by class
    assert saved() == ["water", NAME, "water"]

    page.keyboard.press("Escape")
    page.keyboard.press("z")
    until(lambda: saved() == ["water", NAME])
    for key in ("ArrowDown", "x"):  # Jupyter's own, to leave the cell and to cut it
        page.keyboard.press(key)
    assert widget.count() == 1
    widget.get_by_role("button", name="Whole scene").click()
    glide_home()
    page.keyboard.press("b")
    page.keyboard.press("1")
    expect(widget.get_by_text("Drag to paint water.")).to_be_visible()
    page.mouse.move(*place(2, 0.3))
    page.mouse.down()
    page.mouse.move(*place(2, 0.6), steps=5)
    page.mouse.up()
    until(lambda: saved() == ["water", NAME, "water"])
    stroke = gpd.read_file(tmp_path / "labels.gpkg", layer=0).geometry[2].centroid
    assert (stroke.x, stroke.y) == pytest.approx((400_320, 5_000_000 - 0.45 * 512), abs=4)

    widget.get_by_placeholder("Rename").fill("lake")
    page.keyboard.press("Enter")
    until(lambda: sorted(saved()) == [NAME, "lake", "lake"])
    widget.get_by_role("button", name="Export").click()
    expect(widget.get_by_text("Wrote map.tif")).to_be_visible()
    assert read(tmp_path / "map.tif")[128, 32::64].tolist() == [2, 1, 2, 1]

    widget.get_by_role("button", name="Next").click()
    widget.get_by_placeholder("A new class").fill("sand")
    page.keyboard.press("Enter")
    until(lambda: "sand" in saved())
    expect(widget.locator(".leaflet-container")).to_be_focused()  # so the keys still work

"""`explore` in real JupyterLab, in headless Chromium."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import geopandas as gpd
import nbformat
import numpy as np
import pytest
from helpers import ENVIRONMENT, write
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
        page = browser.new_page(viewport={"width": 1200, "height": 1000})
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
        box = widget.locator(".leaflet-scene-pane img").bounding_box()
        page.mouse.click(box["x"] + box["width"] * (stripe + 0.5) / 4, box["y"] + box["height"] / 2)

    def saved():
        return list(gpd.read_file(tmp_path / "labels.gpkg")["class"])

    run_cell()
    until(lambda: colour("scene", 1)[0] > 200 > colour("scene", 0)[0])
    for stripe, name in enumerate(["water", NAME]):
        widget.get_by_placeholder("New class").fill(name)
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
    expect(widget.get_by_text("2", exact=True)).to_be_visible()
    assert saved() == ["water", NAME, "water"]

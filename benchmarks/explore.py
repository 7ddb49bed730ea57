"""How quickly `explore` and `suggest` answer on a large scene, and in how much memory.

    python benchmarks/explore.py SCENE SAMPLES

Times run from a call or a click until the picture is handed to the widget's channel, so they leave
out the browser. The map is 1000 px wide. Run it twice if numba has not compiled yet.
"""

import json
import sys
import tempfile
import threading
import time
from pathlib import Path

STARTED = time.perf_counter()
WIDTH, PANS, CLICKS = 1000, 5, 6


def interact(scene: str, samples: str, folder: Path) -> dict[str, float]:
    import numpy as np

    import scenesegs as ss

    opened = ss.open_scene(scene)  # as a notebook's first cell would
    called = time.perf_counter()
    explorer = ss.explore(opened, samples=ss.open_samples(samples, opened))
    view, panel, rng = explorer._map, explorer._panel, np.random.default_rng(0)
    drawn, times = {name: threading.Event() for name in view.overlays}, {}
    for name, overlay in view.overlays.items():
        overlay.observe(lambda _, name=name: drawn[name].set(), "url")
    drawn["scene"].wait()
    times["first picture, in part"] = time.perf_counter() - called
    explorer._painter.wait()
    times["first view, whole"] = time.perf_counter() - called
    times["the same, with Python's start"] = time.perf_counter() - STARTED
    view.widget.set_trait("left", 0), view.widget.set_trait("right", WIDTH)
    explorer.save(folder / "labels.gpkg")

    def wait_for(action, *layers: str) -> list[float]:
        explorer._painter.wait(), explorer._analyst.wait()
        for event in drawn.values():
            event.clear()
        started = time.perf_counter()
        action()
        if not all(seconds := [drawn[one].wait(60) and time.perf_counter() for one in layers]):
            raise RuntimeError(f"Nothing was drawn. {panel.error.value}")
        return [one - started for one in seconds]

    pans, clicks, questions = [], [], []
    for _ in range(PANS):
        place = rng.random(2) * view.shape
        pans.append(wait_for(lambda place=place: explorer.go_to(*place), "scene", "classes"))
    for name in rng.choice(explorer._labels.classes.names, CLICKS):
        panel.classes.choices[name].click()
        point = tuple((place + rng.uniform(-250, 250, 2)).clip(0, np.subtract(view.shape, 1)))
        clicks += wait_for(lambda point=point: explorer._clicked(point), "classes")
    for _ in range(CLICKS):
        questions += wait_for(panel.next.click, "scene")
    times["pan at full resolution, slowest"], times["its classes"] = np.max(pans, axis=0)
    times["classes after a click, slowest"], times["Next, slowest"] = max(clicks), max(questions)
    for _ in range(PANS):  # far views fill the caches, for the peak of memory
        explorer.go_to(*rng.random(2) * view.shape, zoom=0.5)
        explorer._painter.wait(), explorer._analyst.wait()
    explorer.close()
    return times


def main() -> None:
    scene, samples, *inner = sys.argv[1:]
    if inner:
        print(json.dumps(interact(scene, samples, Path(inner[0]))))
        return
    from common import SCENESEGS, row, timed  # late, so that the timed process starts bare

    with tempfile.TemporaryDirectory() as folder:
        widget = timed(sys.executable, __file__, scene, samples, folder)
        suggest = timed(*SCENESEGS, "suggest", scene, samples, "-o", Path(folder, "next.gpkg"))
    row("step", "seconds", "GB")
    row(*["---"] * 3)
    for step, seconds in json.loads(widget.stdout).items():
        row(step, seconds, "")
    row("all of the above", "", widget.gigabytes)
    row("suggest", suggest.seconds, suggest.gigabytes)


if __name__ == "__main__":
    main()

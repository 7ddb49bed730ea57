"""The experiments of the papers behind the methods, on public data. docs/papers.md has the results.

    python benchmarks/papers DATA [PART ...]

DATA holds splits/, as for quality.py, and spacenet/, with the Atlanta chip that inputs.py names.
"""

import importlib
import sys
import time
import warnings
from pathlib import Path

import scenesegs as ss

PARTS = ("derivaux", "methods", "optimisers", "ferreira", "soares", "sellaouti")


def main() -> None:
    if not sys.argv[1:] or not set(sys.argv[2:]) <= set(PARTS):
        sys.exit(f"{__doc__}The parts are {', '.join(PARTS)}.")
    sys.path.append(str(Path(__file__).parent.parent))  # for what all the benchmarks share
    warnings.simplefilter("ignore", ss.ScenesegsWarning)
    for part in sys.argv[2:] or PARTS:
        started = time.process_time()
        importlib.import_module(part).run(Path(sys.argv[1]))
        print(f"\n{part} took {time.process_time() - started:.0f} s of processor time.", flush=True)


main()

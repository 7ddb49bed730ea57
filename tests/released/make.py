"""How the files in this folder were made: by release 0.1.0 (commit a0ad763), from made-up data.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/released/make.py

Never run it with a later version: the files say what the release did.
"""

import inspect
import json
from pathlib import Path

import click
import numpy as np

import scenesegs as ss
from scenesegs.cli import commands

FOLDER = Path(__file__).parent
SCENE, SAMPLES, MEMBERSHIPS = (
    FOLDER / name for name in ("scene.tif", "samples.geojson", "memberships.tif")
)
MODELS = (
    "auto", "auto-no-networks", "auto-raster", "probashed", "probashed-raster",
    "watershed", "watergray", "multiresolution",
)  # fmt: skip
RULES = ("drafted", "constrained")
CONSTRAINED = """version = 1
levels = 5

[indices]
wetness = [2, 4]

[classes.plants]
attributes.ndvi = { min = 0.15 }
attributes.wetness = { max = -0.1, weight = 2 }

[classes.roof]
never_touches = ["road"]
attributes.min_1 = { min = 110 }
attributes.perimeter = { min = 20, max = 70 }
attributes.rectangularity = { max = 1.4 }

[classes.road]
attributes.brightness = { min = 80, max = 95 }
attributes.std_4 = { max = 6 }
"""


def signature_of(function):
    return [
        {"name": one.name, "kind": one.kind.name}
        | ({} if one.default is one.empty else {"default": repr(one.default)})
        for one in inspect.signature(function).parameters.values()
        if not one.name.startswith("_")
    ]


def python_interface():
    """The signature of every public function, class and method; None for other attributes."""
    found = {}
    for name in ss.__all__:
        value = getattr(ss, name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = None if is_error else signature_of(value)
        if inspect.isclass(value):
            found |= members_of(value)
    return found


def members_of(cls):
    return {
        f"{cls.__name__}.{key}": signature_of(member) if callable(member) else None
        for key, member in vars(cls).items()
        if not key.startswith("_")
    }


def command_interface():
    """Each command's arguments, by position, and its options, by every spelling."""
    found = {}
    for name, command in commands.commands.items():
        arguments = [one for one in command.params if isinstance(one, click.Argument)]
        for one in command.params:
            info = one.to_info_dict()
            facts = {key: info.get(key) for key in ("required", "nargs", "multiple", "is_flag")}
            facts["default"] = one.default if isinstance(one.default, str | int | float) else None
            facts["choices"] = list(getattr(one.type, "choices", ()))
            for key in [arguments.index(one)] if one in arguments else one.opts:
                found[f"{name} {key}"] = facts
    return found


def default_parameters():
    return {
        name: ss.Model(name).parameters for name in ("watershed", "watergray", "multiresolution")
    }


def write_interface(interface, folder):
    """As JSON, with a line for each name."""
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in interface.items()
    )
    (folder / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


def memberships_for(name):
    return MEMBERSHIPS if name.endswith("raster") else None


def segments_of(name, folder=FOLDER):
    given = memberships_for(name)
    return ss.segment(SCENE, folder / f"{name}.zip", memberships=given, tile_size=50)


def classified_by(name):
    return ss.classify(SCENE, segments_of("auto"), rules=FOLDER / f"{name}.toml")


def objects():
    model, indices = FOLDER / "auto.zip", {"wetness": (2, 4)}
    return ss.measure_objects(SCENE, segments_of("multiresolution"), model=model, indices=indices)


def make_inputs():
    town = ss.make_town(128)
    ss.write_raster(town.scene, SCENE, overwrite=True)
    town.samples.set_geometry(town.samples.set_precision(0.01)).to_file(SAMPLES)
    coarse = (ss.memberships(SCENE, SAMPLES) * 4).round() / 4  # so that it compresses
    ss.write_raster(coarse, MEMBERSHIPS, overwrite=True)

    # One class leaves auto no class network, and samples with no outline no boundary network.
    everything = np.ones((128, 128), np.uint8)
    quick = {"population": 6, "generations": 3, "min_tma": 0.98}
    for name in MODELS:
        method, samples = name.split("-")[0], SAMPLES
        options = {"parameters": {"level": 12.5}} if method == "auto" else dict(quick)
        if name.endswith("raster"):
            options["memberships"] = MEMBERSHIPS
        if name == "auto-no-networks":
            samples, options = everything, {"parameters": {"level": 9.5, "min_size": 4}}
        ss.train(SCENE, samples, method, **options).save(FOLDER / f"{name}.zip", overwrite=True)
    ss.draft_rules(SCENE, segments_of("auto"), SAMPLES, FOLDER / "drafted.toml", overwrite=True)
    (FOLDER / "constrained.toml").write_text(CONSTRAINED)


def record_results():
    rasters = {name: segments_of(name) for name in MODELS}
    for name in RULES:
        result = classified_by(name)
        rasters |= {f"{name}-classes": result.classes, f"{name}-grown": result.grown}
    np.savez_compressed(FOLDER / "rasters.npz", **rasters)
    objects().drop(columns="geometry").to_csv(
        FOLDER / "objects.csv", index=False, float_format="%.9g"
    )
    interface = {
        "python": python_interface(),
        "commands": command_interface(),
        "parameters": default_parameters(),
        "criteria": dict(ss.evaluate(rasters["auto"], SAMPLES, SCENE)),
    }
    write_interface(interface, FOLDER)


if __name__ == "__main__":
    make_inputs()
    record_results()

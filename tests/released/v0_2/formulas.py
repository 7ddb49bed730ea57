"""The functions that models of format 2 depend on, on inputs that a small scene never gives them.

Such are regions of millions of pixels, wild values, and edges just either side of a limit.
"""

from pathlib import Path

import numpy as np

import scenesegs as ss
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import ColumnSchema

if ss.__version__ == "0.1.0":  # what release 0.2.0 printed
    from scenesegs.methods.auto.cost import MergeCost
    from scenesegs.methods.auto.evidence import cell_inputs as quad_inputs
    from scenesegs.methods.auto.evidence import layers_of, pixel_memberships
    from scenesegs.methods.auto.networks import Perceptron, UNet
    from scenesegs.methods.auto.schedule import HIGHEST_LEVEL, Schedule
    from scenesegs.methods.auto.spectral import SpectralTransform
    from scenesegs.methods.class_merging import joining_of_classes
    from scenesegs.tiling.plan import Block
    from scenesegs.tiling.windows import Window
else:
    from scenesegs.evidence.unet import pixel_memberships, quad_inputs
    from scenesegs.hierarchy.cost import MergeCost
    from scenesegs.hierarchy.levels import HIGHEST_LEVEL, Schedule
    from scenesegs.hierarchy.relief import layers_of
    from scenesegs.hierarchy.spectral import SpectralTransform
    from scenesegs.methods.labeller import joining_of_classes
    from scenesegs.predictors.networks import Perceptron, UNet
    from scenesegs.runtime.block import Block
    from scenesegs.runtime.windows import Window

BANDS = COMPONENTS = CLASSES = 4  # as in auto.zip, whose U-Net is borrowed
FEATURES = 12
MEAN_STEP, CERTAIN, STRENGTH_SCALE = 64, 255, 1024  # the units of the sums
SCHEMA = ColumnSchema(COMPONENTS + CLASSES + 1, perimeter=True, state=2, contacts=2)
WINDOW = Window(3, 29, 5, 31)  # off the grid of the quads


def made_up_inputs():
    """They are stored, since NumPy does not promise the same draws in every version."""
    rng = np.random.default_rng(0)
    return made_up_graph(rng) | made_up_pixels(rng)


def spread(rng, low, high, shape):
    """Evenly over the orders of magnitude."""
    return np.exp(rng.uniform(np.log(low), np.log(high), shape))


def made_up_graph(rng):
    """Every region touches every other."""
    beside_limits = np.repeat([63, 64, 2**20 - 1, 2**20], 4)
    sizes = np.r_[beside_limits, spread(rng, 1, 2**24, 56)].astype(np.int64)
    count = len(sizes)
    colours = rng.normal(size=(count, COMPONENTS)) * spread(rng, 0.02, 4, (count, 1))
    memberships = rng.dirichlet([1, 0.2, 0.05, 0.05], count)
    roughness = spread(rng, 0.02, 5, count)
    roughness[: len(beside_limits)] = spread(rng, 1, 5, len(beside_limits))  # so only size decides
    means = np.c_[colours * MEAN_STEP, memberships * CERTAIN, roughness * MEAN_STEP]

    regions, columns = SCHEMA.blank(count), SCHEMA.columns
    regions[:, columns["size"]] = sizes[:, None]
    regions[:, columns["sums"]] = np.rint(means * sizes[:, None])
    regions[:, SCHEMA.perimeter_column] = 4 * np.sqrt(sizes) * spread(rng, 1, 4, count)
    regions[:, columns["state"]] = 0
    regions[:, columns["state"].start] = -1 - (rng.random(count) < 0.1)  # most are of one class
    regions[:, columns["first"].start] = np.arange(count)
    edges = np.column_stack(np.triu_indices(count, 1)).astype(np.int32)
    lengths = np.rint(spread(rng, 1, 4000, len(edges)))
    strengths = lengths * spread(rng, 0.05, 8, len(edges)) * STRENGTH_SCALE
    return {
        "regions": regions,
        "edges": edges,
        "contacts": np.c_[lengths, strengths].astype(np.int64),
        "rarities": spread(rng, 0.2, 8, CLASSES),
        "exponents": rng.uniform(0.3, 1.5, FEATURES),
        "boundary_network": Perceptron.random(FEATURES, 2, rng).weights,
    }


def made_up_pixels(rng):
    shape = BANDS, *WINDOW.shape
    bands = rng.normal(0.5, 0.3, shape)
    bands[:, :8, :8] = 0.25  # perfectly smooth ground
    is_wild = rng.random(shape) < 0.02
    bands[is_wild] *= rng.choice([-1e6, -300, 300, 1e6], is_wild.sum())
    valid = rng.random(WINDOW.shape) > 0.1
    valid[14:20, 9:15] = False
    return {
        "bands": (bands * valid).astype(np.float32),
        "valid": valid,
        "ranges": np.stack([rng.uniform(0, 0.2, BANDS), rng.uniform(0.5, 2, BANDS)]),
        "projection": rng.normal(size=(COMPONENTS, BANDS + 1)) * [[400], [100], [30], [10]],
        "whitening": spread(rng, 0.002, 0.02, COMPONENTS),
    }


def values_on(inputs):
    return graph_values(inputs) | pixel_values(inputs)


def graph_values(inputs):
    graph = Graph(inputs["regions"], inputs["edges"], inputs["contacts"])
    network = Perceptron(FEATURES, 2, inputs["boundary_network"])
    plain = MergeCost(COMPONENTS, inputs["rarities"], inputs["exponents"])
    with_network = MergeCost(COMPONENTS, inputs["rarities"], inputs["exponents"], network)
    schedule = Schedule(plain, first_threshold=-4.25, uniform_level=7, least_visible=0.8)
    joining = joining_of_classes(range(COMPONENTS), SCHEMA.channels - 1, MEAN_STEP)
    return {
        "cost": plain(graph, SCHEMA),
        "cost-with-network": with_network(graph, SCHEMA),
        "visibility": plain.visibility(graph, SCHEMA),
        "class-joining": joining.cost(graph, SCHEMA),
        "class-joining-stage": settings_of([joining]),
        "level-stages": settings_of(schedule.stages(HIGHEST_LEVEL - 0.5)),
    }


def settings_of(stages):
    rows = [
        (stage.threshold, stage.mutual, stage.most_rounds or np.inf, stage.star_ratio, stage.cheap)
        for stage in stages
    ]
    return np.array(rows, np.float64)


def pixel_values(inputs):
    block = Block(inputs["bands"], inputs["valid"], WINDOW, (WINDOW.bottom, WINDOW.right))
    spectral = SpectralTransform(inputs["ranges"], inputs["projection"], inputs["whitening"])
    components = spectral.components(block)
    quads = quad_inputs(components, block, spectral)
    with np.load(Path(__file__).with_name("auto.zip")) as model:
        network = UNet(quads.shape[-1], CLASSES, model["class_network"])
    memberships = pixel_memberships(network.probabilities(quads), WINDOW)
    layers = layers_of(block, components, memberships)
    return {
        "components": components,
        "quad-inputs": quads,
        "memberships": memberships,
        "relief": layers.relief,
        "summed-relief": layers.channels[-1].planes,
    }

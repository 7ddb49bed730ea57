"""The command info."""

import json
from dataclasses import asdict
from typing import Any

import click

import scenesegs as ss
from scenesegs.cli.options import (
    run_options,
    sample_options,
    scene_options,
)
from scenesegs.cli.options.given import take
from scenesegs.cli.options.sections import SectionedCommand


@click.command(cls=SectionedCommand)
@click.argument("sources", nargs=-1, required=True, metavar="SCENE|SAMPLES|MODEL")
@click.option("--scene", metavar="SCENE", help="Lay samples on it, or check a model against it.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@sample_options.reading
@scene_options.reading
@run_options.computes
def info(sources: tuple[str, ...], scene: str | None, as_json: bool, **options: Any) -> None:
    """Show how a scene, samples or a model is understood, and what looks suspicious.

    Several files are taken together, as one scene or one set of samples.
    """
    keywords = take(options, *scene_options.READING, *sample_options.READING)
    found = ss.info(sources[0] if len(sources) == 1 else sources, scene, **keywords)
    click.echo(json.dumps(asdict(found)) if as_json else repr(found))

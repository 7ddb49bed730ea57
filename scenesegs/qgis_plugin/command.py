"""An algorithm that runs one command. Each of its parameters is an argument or an option."""

from __future__ import annotations

import shlex
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterString,
)

from . import layers, program

_MORE = "MORE_OPTIONS"


class Argument(NamedTuple):
    flag: str | None  # None for a positional one
    parameter: Any


def advanced(argument: Argument) -> Argument:
    parameter = argument.parameter
    parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return argument


class Algorithm(QgsProcessingAlgorithm):
    """A subclass's docstring is its help."""

    key = title = ""

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(part.split()) for part in (self.__doc__ or "").split("\n\n"))

    def createInstance(self) -> Algorithm:
        return type(self)()


class Command(Algorithm):
    """Its key is the command's name."""

    replaces_outputs = True  # QGIS has asked the user already

    def arguments(self) -> list[Argument]:
        raise NotImplementedError

    def initAlgorithm(self, config: Any = None) -> None:
        title = f"More options, as `scenesegs {self.key} --help` lists them"
        more = advanced(Argument(None, QgsProcessingParameterString(_MORE, title, optional=True)))
        self._flags = {}
        for flag, parameter in self.arguments():
            self._flags[parameter.name()] = flag
            self.addParameter(parameter)
        self.addParameter(more.parameter)

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Layers may be touched only here, on the main thread."""
        self._sources, self._renderers, self._titles = {}, {}, {}
        for name in self._flags:
            if self.parameterDefinition(name).type() == "source" and parameters.get(name):
                self._sources[name] = self.parameterAsSource(parameters, name, context)
                layer = self.parameterAsVectorLayer(parameters, name, context)
                if layer is None:
                    continue
                self._titles[name] = f"the layer '{layer.name()}'"
                if isinstance(layer.renderer(), QgsCategorizedSymbolRenderer):
                    self._renderers[name] = layer.renderer().clone()
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        words, outputs, titles = [self.key], {}, {}
        with tempfile.TemporaryDirectory(prefix="scenesegs-layers-") as folder:
            for name, flag in self._flags.items():
                scratch = Path(folder, f"{name.lower()}.gpkg")
                titles[str(scratch)] = self._titles.get(
                    name, f"the {name.lower().replace('_', ' ')}"
                )
                value = self._value(name, parameters, context, scratch)
                if value is None or value is False or value == "":
                    continue
                if self.parameterDefinition(name).isDestination():
                    outputs[name] = value
                words += self.words_for(flag, value)
            words += _split(self.parameterAsString(parameters, _MORE, context))
            printed = program.run(words + ["--overwrite"] * self.replaces_outputs, feedback, titles)
        return {} if printed is None else self.results(outputs, printed)

    def words_for(self, flag: str | None, value: Any) -> list[str]:
        if flag is None:
            return [str(value)]
        return [flag] if value is True else [flag, str(value)]

    def results(self, outputs: dict[str, Any], printed: str) -> dict[str, Any]:
        return outputs

    def _value(self, name: str, parameters: dict[str, Any], context: Any, scratch: Path) -> Any:
        definition = self.parameterDefinition(name)
        kind = definition.type()
        if parameters.get(name, definition.defaultValue()) in (None, ""):
            return None
        if kind == "source":
            return self._shapes_file(name, context, str(scratch))
        if kind == "extent":
            crs = self.parameterAsRasterLayer(parameters, "SCENE", context).crs()
            extent = self.parameterAsExtent(parameters, name, context, crs)
            layers.write_box(extent, crs, str(scratch), context)
            return scratch
        if kind == "raster":
            return layers.raster_file(self.parameterAsRasterLayer(parameters, name, context))
        if kind == "number":
            return f"{self.parameterAsDouble(parameters, name, context):.12g}"
        read: dict[str, Any] = {
            "boolean": self.parameterAsBool,
            "file": self.parameterAsFile,
            "fileDestination": self.parameterAsFileOutput,
            "rasterDestination": self.parameterAsOutputLayer,
            "vectorDestination": self.parameterAsOutputLayer,
        }
        reader: Any = read.get(kind, self.parameterAsString)
        return reader(parameters, name, context)

    def _shapes_file(self, name: str, context: Any, path: str) -> str:
        if self._sources.get(name) is None:
            title = self.parameterDefinition(name).description()
            raise QgsProcessingException(f"The layer for '{title}' cannot be opened.")
        layers.copy_features(self._sources[name], path, context)
        if name in self._renderers:
            layers.give_colours(path, self._renderers.pop(name))
        return path


def _split(text: str) -> list[str]:
    """As a shell would, but a backslash stays, since Windows's paths have them."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    try:
        return list(words)
    except ValueError as error:
        raise QgsProcessingException(f"More options: {error}.") from error

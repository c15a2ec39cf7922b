"""The page of a report. It has no script, and loads nothing."""

import json
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import chain

import numpy as np

from lipgraph.graph import drawing
from lipgraph.kernels import Array
from lipgraph.kernels.blocks import EME_BLOCK
from lipgraph.report import plots
from lipgraph.report.curve import tone_curve
from lipgraph.report.markup import Markup, figure, section, table, tag
from lipgraph.report.numbers import measure, params_in_force
from lipgraph.report.pictures import CROP, busiest_crop, picture
from lipgraph.report.windows import window_sections
from lipgraph.survey.preview import Preview, Survey, shrunk_to
from lipgraph.survey.showing import in_words
from lipgraph.version import __version__

_SIDE = 1024
_STAGES = ("Before", "After")
# The heading and the format of each of the Measures.
_MEASURES = (
    ("Mean", "#.4g"),
    ("Deviation", "#.4g"),
    ("Entropy, bits", ".2f"),
    ("At black", ".2%"),
    ("At white", ".2%"),
    ("EME, dB", ".2f"),
)


def _header(preview: Preview, title: str, before: Survey) -> Markup:
    header = preview.evaluator.header
    (height, width), channels, planes = header.rect.shape, header.channels, header.planes
    facts = [f"{width} \N{MULTIPLICATION SIGN} {height} pixels", f"{channels} channel{'s' * (channels > 1)}"]
    facts.append(preview.evaluator.dtype.name)
    if planes > 1:
        is_one_fit = preview.evaluator.settings.fit == "all"
        facts.append(f"plane {preview.plane} of 0 to {planes - 1}" + ", with one fit for all" * is_one_fit)
    if (invalid := 1 - before.coverage.mean(dtype=float)) > 1e-4:
        facts.append(f"{100 * invalid:.3g}% invalid")
    params = [
        tag("code", f"{name}={value if isinstance(value, str) else json.dumps(value)}")
        for name, value in params_in_force(preview).items()
    ]
    description = preview.circuit.outline.description
    return tag("header", tag("h1", title), tag("p", " · ".join(facts)), tag("p", description), tag("p", *params))


def _pair(surveys: Sequence[Survey], style: str) -> list[Markup]:
    return [figure(picture(each, stage, style), stage) for each, stage in zip(surveys, _STAGES, strict=True)]


def _whole(preview: Preview, surveys: Sequence[Survey]) -> Markup:
    channels, is_tiny = preview.evaluator.header.channels, 2 * max(preview.rect.shape) <= max(CROP)
    note = "The first channel is shown." if channels == 2 else "The first three channels are shown." * (channels > 3)
    if ends := preview.real_range:
        note += " The result is a real: on this page its black is {:.5g} and its white is {:.5g}.".format(*ends)
    return section("The whole image", note.strip(), *_pair(surveys, "whole enlarged" if is_tiny else "whole"))


def _histograms(surveys: Sequence[Survey]) -> Markup:
    figures = [figure(plots.histogram(each.counts), stage) for each, stage in zip(surveys, _STAGES, strict=True)]
    return section(
        "Histograms", "Of every valid pixel. The bins at black and at white may run off the scale.", *figures
    )


def _measures(surveys: Sequence[Survey]) -> Markup:
    rows = []
    for stage, survey in zip(_STAGES, surveys, strict=True):
        colours = plots.channel_colours(len(survey.counts))
        for index, values in enumerate(zip(*measure(survey), strict=True)):
            channel = tag("b", str(index + 1) if len(colours) > 1 else "all", style=f"color:{colours[index]}")
            cells = [
                format(v, spec) if np.isfinite(v) else "none" for v, (_, spec) in zip(values, _MEASURES, strict=True)
            ]
            rows.append(["" if index else stage, channel, *cells])
    note = (
        "Of every valid pixel at full depth, with levels as fractions of white. EME is the mean contrast in blocks of "
        f"{EME_BLOCK} by {EME_BLOCK} pixels; noise raises it too."
    )
    return section("Measures", note, table(["", "Channel", *(name for name, _ in _MEASURES)], rows), layout="wide")


def _fit(preview: Preview, statistics: Mapping[str, Array], end: float) -> Iterator[Markup]:
    figures = []
    if curve := tone_curve(preview, end):
        figures.append(figure(plots.curves(*curve, end), "Tone curve"))
    types = {name: preview.circuit.named[name].type for name in statistics}
    rows = [[name, str(types[name]), in_words(each)] for name, each in statistics.items() if not types[name].windows]
    if rows:
        figures.append(figure(table(["Node", "Type", "Value"], rows), "Statistics of the whole plane"))
    if figures:
        yield section("The transform", "As it was applied to this image.", *figures)


def _body(preview: Preview, title: str) -> Iterator[Markup]:
    nodes, image = [preview.input, preview.output], preview.rect
    surveys = preview.survey(nodes, shrunk_to(image.shape, _SIDE))
    yield _header(preview, title, surveys[0])
    yield _whole(preview, surveys)
    crop, end = busiest_crop(surveys[1], image), plots.levels_in_use(surveys[0].counts)
    counted = _histograms(surveys), _measures(surveys)
    del surveys  # the passes to come may use their memory
    if max(image.shape) > max(CROP):
        note = f"Where the result has the most detail: from column {crop.left}, row {crop.top}."
        yield section("At 100%", note, *_pair(preview.survey(nodes, crop.shape, crop), "crop"))
    yield from counted
    statistics = preview.statistics()
    yield from _fit(preview, statistics, end)
    yield from window_sections(preview, statistics)
    yield section("The graph", "Dashed nodes are constants.", Markup(drawing.svg(preview.circuit)), layout="drawing")
    yield tag("footer", f"lipgraph {__version__}")


def page_of(preview: Preview, title: str) -> bytes:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(files(__package__).joinpath("page.css").read_text("utf-8"))),
    )
    # Part by part, since one wide letter would make Python hold all the pictures' text at that width.
    parts = chain(['<!doctype html>\n<html lang="en">', head, "<body>"], _body(preview, title), ["</body></html>\n"])
    return b"\n".join(part.encode(errors="replace") for part in parts)

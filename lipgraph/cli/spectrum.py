"""`lipgraph spectrum`: where an image's power lies, for choosing a cutoff."""

import json
from argparse import ArgumentParser, Namespace
from contextlib import closing
from math import inf
from typing import get_args

from lipgraph.cli import options
from lipgraph.cli.messages import location
from lipgraph.cli.progress import progress_bar
from lipgraph.errors import UsageError
from lipgraph.kernels.frequency import Pad, Unit
from lipgraph.report.numbers import for_json
from lipgraph.report.pictures import png
from lipgraph.report.spectrum import percent, spectrum_picture
from lipgraph.runs.outputs.staging import check_target
from lipgraph.runs.sources import open_sources
from lipgraph.runs.spectrum import Spectrum, spectrum_of
from lipgraph.runs.stamps import InputWatch

_USUAL_RADII = {"samples": [10.0, 30, 60, 160, 460], "cycles_per_pixel": [0.01, 0.025, 0.05, 0.1, 0.25]}


def spectrum_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=location, metavar="INPUT", help="an image of any size")
    add(
        "target",
        nargs="?",
        type=location,
        metavar="OUT.png",
        help="the centred log spectrum, with a circle at each radius",
    )
    add("--radius", nargs="+", action="extend", type=float, metavar="R", help="cutoffs to give the power inside of")
    add("--pad", choices=get_args(Pad), default="mirror", help="as for fft_filter; by default mirror")
    add("--unit", choices=get_args(Unit), default="samples", help="of the radii, as for fft_filter; by default samples")
    add("--zoom", type=float, default=inf, metavar="R", help="draw only this far from the centre")
    add("--json", action="store_true", help="print JSON in place of a table")
    options.add_limits(parser)
    options.add_plane(parser)
    options.add_overwrite(parser)


def _check(arguments: Namespace, radii: list[float]) -> None:
    for radius in radii:
        if not 0 < radius < inf:
            raise UsageError(f"--radius: found {radius:g}, expected a finite number above 0")
    if not arguments.zoom > 0:
        raise UsageError(f"--zoom: found {arguments.zoom:g}, expected a number above 0")
    if target := arguments.target:
        if target.suffix.lower() != ".png":
            raise UsageError(f"{target}: expected a .png file")
        check_target(target, overwrite=arguments.overwrite)


def _print(spectrum: Spectrum, radii: list[float], arguments: Namespace) -> None:
    (height, width), pad, unit = spectrum.padded, arguments.pad, arguments.unit
    rows = zip(radii, spectrum.shares, spectrum.shares_without_mean, strict=True)
    if arguments.json:
        numbers = {
            "input": str(arguments.source),
            "plane": arguments.plane,
            "pad": pad,
            "unit": unit,
            "padded": {"height": height, "width": width},
            "mean_share": for_json(spectrum.mean_share),
            "radii": [dict(zip(("radius", "share", "share_without_mean"), for_json(row), strict=True)) for row in rows],
        }
        print(json.dumps(numbers, indent=2))
        return
    print(
        f"{width} x {height} frequencies (pad={pad}, unit={unit}); the mean's term has {percent(spectrum.mean_share)}"
    )
    print(f"{'radius':>10}{'power':>12}{'without the mean':>20}")
    for radius, share, share_without_mean in rows:
        print(f"{radius:>10g}{percent(share):>12}{percent(share_without_mean):>20}")


def spectrum_command(arguments: Namespace) -> None:
    settings, radii = options.settings_of(arguments), arguments.radius or _USUAL_RADII[arguments.unit]
    _check(arguments, radii)
    with (
        InputWatch().checking() as watch,
        closing(open_sources({"image": arguments.source}, settings, watch)["image"]) as source,
        progress_bar(quiet=arguments.quiet) as progress,
    ):
        options.check_plane(arguments.plane, source.header.planes)
        how = {"pad": arguments.pad, "unit": arguments.unit, "plane": arguments.plane, "reach": arguments.zoom}
        spectrum = spectrum_of(source, radii, settings, progress=progress, **how)
    if arguments.target:
        options.write_file(arguments.target, png(spectrum_picture(spectrum, radii)), overwrite=arguments.overwrite)
    _print(spectrum, radii, arguments)

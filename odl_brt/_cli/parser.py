"""The command line's arguments."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .._geometry import GEOMETRIES, WIDTHS
from .._methods import METHODS, NAMES
from . import values

PHANTOMS = ("paper-disc", "paper-combined", "shepp-logan")
_OBJECT = f"{', '.join(PHANTOMS)}, or an image file ([x, y] across the region, or our .npz)"


class UsageError(Exception):
    """The arguments cannot be parsed."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options. A value such as -30deg is tied to its flag, lest it pass for one."""
    tied: list[str] = []
    for argument in arguments:
        if tied and re.fullmatch(r"--[\w-]+", tied[-1]) and re.match(r"-[\d.]", argument):
            tied[-1] += f"={argument}"
        else:
            tied.append(argument)
    parsers = _parsers()
    options = parsers[0].parse_args(tied)
    if len(options.scatter_angle or ()) == 1:  # a lone detector gives the data no axis of its own
        (options.scatter_angle,) = options.scatter_angle
    for name, sizes in list(GEOMETRIES.items())[1:]:  # the first is the default
        if options.geometry is None and any(getattr(options, size) is not None for size in sizes):
            options.geometry = name
    if options.sources is not None:  # only now is it known whether they are angles
        from .._geometry.base import kind_with

        try:
            position = values.angle if kind_with({}, options.geometry)[1].period else values.number
            options.sources = values.axis(position)(options.sources)
        except argparse.ArgumentTypeError as error:
            raise UsageError(f"argument --sources: {error}.") from None
    return options


def flag_names() -> set[str]:
    """Return every flag of every command."""
    return set(re.findall(r"--[\w-]+", "".join(parser.format_usage() for parser in _parsers())))


def _parsers() -> list[argparse.ArgumentParser]:
    top = _Parser(prog="odl-brt", description="Broken-ray tomography.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        replaces = "replace an output that is neither a picture nor our image; never an input"
        parser.add_argument("--overwrite", action="store_true", help=replaces)
        return parser

    simulate = command("simulate", "Make a scan of a phantom or an image.")
    add = simulate.add_argument
    add("object", nargs="?", default=PHANTOMS[0], help=f"{_OBJECT} (default: %(default)s)")
    add("-o", "--output", type=Path, required=True, help=".npz, or a bare .npy or .mat")
    _add_geometry(simulate)
    add("--noise", type=values.number, help="relative noise, 0.05 for 5%%")
    add("--seed", type=int, help="makes the noise repeatable")
    _add_optics(simulate, "gives intensities, not line integrals", "(default: 1)")
    add("--poisson", action="store_true", help="draw photon counts")
    add("--unit", help="the name of the unit of all lengths, such as mm, which a .npz keeps")

    reconstruct = command("reconstruct", "Make an image from line integrals or intensities.")
    add = reconstruct.add_argument
    _add_scan(reconstruct)
    formats = ".npy, .npz, .mat, .tif, .ome.tif, .h5, .zarr, .ome.zarr or .png"
    add("-o", "--output", type=Path, required=True, help=formats)
    add("--calibrate", action="store_true", help="fit the alignment first, and print it")
    add("--scattering-output", type=Path, metavar="FILE", help="like --output")
    add = reconstruct.add_argument_group("method (the data choose what is left out)").add_argument
    add("--method", choices=NAMES, default="auto", help="auto, the default, takes tikhonov or tv")
    add("--noise", type=values.number, help="the relative noise level, 0.05 for 5%%")
    _add_declared(add, {name: method.flags for name, method in METHODS.items()})
    _add_readings(reconstruct)

    add = reconstruct.add_argument_group("volumes").add_argument
    add("--stream", action="store_true", help="work in chunks, as is done if memory is short")
    add("--scheduler", metavar="ADDRESS", help="stream on this Dask cluster; it must see the files")
    add("--slice-spacing", type=values.number, help="default: the scan's own, or else one pixel")
    add("--unit", help="the name of the unit of all lengths, such as mm, for the output")

    compare = command("compare", "Reconstruct line integrals or intensities with several methods.")
    add = compare.add_argument
    _add_scan(compare)
    _add_readings(compare)
    add("--methods", nargs="+", help="default: tsvd (local in a slab),landweber,tv")
    add("--truth", help=f"{_OBJECT}; without it, the errors are estimated")
    add("-o", "--output", type=Path, help="a figure: .png, .pdf or .svg")

    diagnose = command("diagnose", "Look for faults in a scan, without making an image.")
    _add_scan(diagnose, checked=False)
    _add_readings(diagnose)
    diagnose.add_argument("-o", "--output", type=Path, help="a figure: .png, .pdf or .svg")
    return [top, simulate, reconstruct, compare, diagnose]


def _add_geometry(parser: argparse.ArgumentParser) -> None:
    description = (
        "Angles need a unit, deg or rad. An AXIS is FIRST:LAST, with both ends included and the "
        "count taken from the file; FIRST:LAST:COUNT; COUNT, for the default positions; or the "
        "column, dataset or file that holds measured ones."
    )
    add = parser.add_argument_group("geometry", description).add_argument
    angles: dict = {"type": values.scatter_angles, "action": "extend", "metavar": "ANGLE"}
    add("--scatter-angle", **angles, help="for each detector, as in 45deg,-45deg; positive is left")
    add("--sources", metavar="AXIS", help="angles, or x in a slab (default: evenly over all of it)")
    default = "default: cell centres of [0, R], or of the slab"
    add("--vertices", type=values.axis(values.number), metavar="AXIS", help=default)
    add("--geometry", choices=GEOMETRIES, help="default: disc, unless another one's size is given")
    _add_declared(add, GEOMETRIES)
    for name, purpose in WIDTHS.items():
        add("--" + name.replace("_", "-"), type=values.number, metavar="LENGTH", help=purpose)


def _add_declared(add: Callable[..., object], owners: dict[str, dict]) -> None:
    """Add each flag once, with the names of all that take it."""
    for option in dict.fromkeys(option for flags in owners.values() for option in flags):
        names = [name for name, flags in owners.items() if option in flags]
        parser, purpose = owners[names[0]][option]
        kind = {"choices": parser.split("|")} if "|" in parser else {"type": vars(values)[parser]}
        add("--" + option.replace("_", "-"), **kind, help=f"{', '.join(names)}: {purpose}")


def _add_scan(parser: argparse.ArgumentParser, *, checked: bool = True) -> None:
    add = parser.add_argument
    add("scan", type=Path, help="a file, a folder or a quoted pattern")
    add("--shape", type=int, help="pixels across (default: one for each vertex)")
    covered = "what the image covers, for a list of legs (default: the box round their starts)"
    add("--extent", type=values.extent, metavar="X0,X1,Y0,Y1", help=covered)
    add("--mask", type=Path, help="a file or dataset like the scan; 0 leaves a ray out")
    if checked:
        add("--no-check", dest="check", action="store_false", help="take the data as they are")
    _add_geometry(parser)
    add = parser.add_argument_group("bare arrays").add_argument
    add("--rows", choices=("source", "vertex"), help="what changes from row to row")
    add("--axes", help="or else every axis in order, as in source,z,vertex")
    add("--columns", type=values.columns, help="of a long table: source=beta,vertex=t,value=g")
    add("--key", help="the array to read, if there are several")
    add("--skip-rows", type=int, metavar="N", help="leading lines of text that are not data")
    add("--skip-columns", type=int, metavar="N", help="leading columns that are not data")
    add("--max-bytes", type=values.number, metavar="BYTES", help="the most to read (default: 2e9)")


def _add_optics(parser: argparse.ArgumentParser, gain: str, scattering: str) -> None:
    description = (
        "A LEVEL is a number, one for each detector with commas, a file like the scan, or a "
        "dataset in the scan's own file."
    )
    add = parser.add_argument_group("intensities", description).add_argument
    add("--gain", type=values.numbers_or_file, metavar="LEVEL", help=gain)
    add("--dark", type=values.numbers_or_file, metavar="LEVEL", help="the reading without light")
    add("--scattering", type=values.numbers_or_file, help=f"a number or an image file {scattering}")


def _add_readings(parser: argparse.ArgumentParser) -> None:
    _add_optics(parser, "marks the scan as intensities", "if it is known")
    parser.add_argument("--saturation", type=values.number, help="the first reading to leave out")

"""`sic plot` and `sic report`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from sic_jax import devices, files
from sic_jax.cli import arguments, paths, text
from sic_jax.cli.evaluate import CLASSICAL
from sic_jax.errors import SicError

if TYPE_CHECKING:
    from sic_jax.evaluation.comparison import Comparison

_PAGE = paths.Content("web page", rb"\s*<")
# Matplotlib names itself in each type of file.
_PLOT_MARK, _REPORT_MARK = b"Matplotlib", b"<title>Compression report</title>"


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("plot", help="draw rate-quality curves and print their BD table")
    _add_comparison(parser, "curves.png", "a .png, .svg or .pdf file")
    parser.set_defaults(run=_plot)

    parser = commands.add_parser("report", help="write the curves, the table and example pictures as one page")
    _add_comparison(parser, "report.html", "an HTML file")
    parser.add_argument("--images", nargs="+", default=[], metavar="IMAGE", help="pictures to show at each level")
    arguments.add_model(parser, "none")
    parser.add_argument("--against", choices=CLASSICAL, default="webp", help="for the wipe (default: webp)")
    parser.add_argument("--samples", type=arguments.positive_int, default=4, metavar="M", help="(default: 4)")
    parser.set_defaults(run=_report)


def _add_comparison(parser: argparse.ArgumentParser, output: str, kind: str) -> None:
    parser.add_argument("results", nargs="+", metavar="RESULTS", help="JSON or CSV files, or folders from sic eval")
    parser.add_argument("-o", "--output", default=output, metavar="FILE", help=f"{kind} (default: {output})")
    parser.add_argument("--metrics", nargs="+", metavar="METRIC", help="default: all that the files have")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the curves to keep (default: all)")
    parser.add_argument("--anchor", metavar="NAME", help="the BD table's anchor (default: JPEG, or the first)")
    parser.add_argument(
        "--join",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "CURVE"),
        help="make one curve of several models' results; CURVE may hold * and ?, and the flag may be repeated",
    )
    parser.add_argument("--rate", choices=("bpp", "payload_bits"), default="bpp", help="the x axis (default: bpp)")
    parser.add_argument("--max-bpp", type=arguments.positive_float, metavar="X", help="draw no point past this rate")
    arguments.add_force(parser)


def _comparison(
    args: argparse.Namespace, mark: bytes, *other_inputs: str | None, holds: paths.Content | None = None
) -> "Comparison":
    from sic_jax.evaluation.comparison import Comparison

    paths.check_output(Path(args.output), args.force, [*args.results, *other_inputs], holds, mark)
    return Comparison.read(args.results, args.only, args.metrics, args.anchor, args.join, args.rate)


def _files(args: argparse.Namespace) -> list[Path]:
    from sic_jax.evaluation import curves

    return [file for path in args.results for file in curves.find(path)]


def _plot(args: argparse.Namespace) -> None:
    from sic_jax.evaluation import plots

    comparison = _comparison(args, _PLOT_MARK)
    files.write_bytes(args.output, plots.draw(comparison, Path(args.output).suffix, args.max_bpp), _files(args))
    rows = comparison.table()
    if len(rows) > 1:
        print(f"Against {text.printable(comparison.anchor.name)}:\n{text.table(rows, left=2)}")
    if footnote := comparison.footnote():
        print(footnote)
    print(f"Wrote {text.printable(args.output)}")


def _report(args: argparse.Namespace) -> None:
    from sic_jax.evaluation import report
    from sic_jax.evaluation.classical import CODECS
    from sic_jax.pictures import images

    devices.share_memory()
    if args.images and not args.model:
        raise SicError("--images needs the model that the curves are of: add --model FILE or --model bundled")
    comparison = _comparison(args, _REPORT_MARK, args.model, *args.images, holds=_PAGE)
    pictures = [(Path(path).name, images.read(path)) for path in args.images]
    examples = []
    if pictures:
        CODECS[args.against].describe()  # It says what to install, if the codec is missing.
        codec = arguments.load_codec(args.model, args.plugin)
        examples = [report.example(codec, CODECS[args.against], *picture, args.samples) for picture in pictures]
    files.write_bytes(args.output, report.render(comparison, examples, args.max_bpp), [*args.images, *_files(args)])
    print(f"Wrote {text.printable(args.output)}")

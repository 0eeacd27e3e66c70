"""`sic compress`."""

import argparse
import contextlib
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

from sic_jax.cli import arguments, conversion, paths
from sic_jax.cli.arguments import positive_float, positive_int
from sic_jax.cli.conversion import Conversion, Made, Remark
from sic_jax.cli.paths import Name
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicError

_DROPPED = Remark(
    "warning", "metadata of {whose} was left out ({details}); --keep-metadata keeps EXIF, XMP and resolution"
)
_ATTACHED = Remark("warning", "keep the original of {whose} for what a .sic file cannot hold: {details}")
_LOSSLESS = Remark("note", "stored {whose} losslessly, since that takes no more bytes")
_LARGER = Remark(
    "warning",
    "the .sic file is larger than the original for {whose}; "
    "keep what is already smaller, or give a size with --bytes, --bpp or --level",
)


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("compress", help="turn a picture into a .sic file")
    parser.add_argument("input", metavar="IMAGE", help="a picture, a folder of them, or - for standard input")
    parser.add_argument("output", metavar="OUT.sic", help="the file or folder to write, or - for standard output")
    arguments.add_model(parser)
    size = parser.add_argument_group("size", "By default the model's usual level, or lossless where that is no larger.")
    limit = size.add_mutually_exclusive_group()
    limit.add_argument("--level", type=positive_int, metavar="L", help="send L levels")
    limit.add_argument("--bpp", type=positive_float, metavar="X", help="send what fits in X bits a pixel")
    limit.add_argument("--bytes", type=positive_int, metavar="N", help="send what fits in N bytes")
    limit.add_argument(
        "--quality",
        type=_quality,
        metavar="Q",
        help="stop once SSIMULACRA2 reaches Q: 50 is fair, 70 is high, and 90 is visually lossless",
    )
    limit.add_argument("--lossless", action="store_true", help="store the 8-bit pixels exactly")
    parser.add_argument(
        "--effort",
        type=int,
        default=0,
        metavar="N",
        help="search for N rounds, up to 20, for a better picture at the same size; slow (default: 0)",
    )
    parser.add_argument(
        "--realism",
        type=float,
        metavar="T",
        help="from 0 to 1: what decompress uses by default, and --quality is reached at (default: the model's choice)",
    )
    parser.add_argument(
        "--frame", type=positive_int, metavar="N", help="of a file with several pages or frames: the Nth, from 1"
    )
    parser.add_argument(
        "--keep-metadata", action="store_true", help="keep EXIF, with any GPS position, XMP and the resolution"
    )
    parser.add_argument(
        "--assume-srgb", action="store_true", help="take a picture whose colour tags cannot be used as sRGB"
    )
    side = parser.add_argument_group("conditional models")
    side.add_argument("--label", type=int, metavar="N", help="the picture's class")
    side.add_argument("--segmentation", metavar="MAP.png", help="its class numbers, at its size or an eighth of it")
    conversion.add_flags(parser)
    parser.set_defaults(run=_compress)


def _quality(value: str) -> float:
    with contextlib.suppress(ValueError):
        if -math.inf < float(value) <= 100:
            return float(value)
    raise argparse.ArgumentTypeError(f"expected a number up to 100, got {value!r}")


def _compress(args: argparse.Namespace) -> int:
    if args.lossless and (args.effort or args.realism is not None or args.label is not None or args.segmentation):
        raise SicError("--lossless uses no model, so it takes no --effort, --realism, --label or --segmentation")
    compression = Compression(args)
    if not paths.is_folder(args.input):
        compression.run(args.input, args.output)
        return 0
    from sic_jax.cli import folders, inventory
    from sic_jax.codec import side

    folders.check_target(args.input, args.output)
    found, codec = inventory.Inventory.of_pictures(args.input), compression.codec
    if args.level:
        container.check_level(args.level, codec.levels)
    codec.check_effort(args.effort)
    codec.check_realism(args.realism)
    if not args.lossless:
        side.check_given(codec.model.arch, args.label, args.segmentation)
    return folders.run(compression, found, ".sic")


class Compression(Conversion):
    holds = paths.CODED

    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__(args)
        self.uses_every_core = bool(args.effort) or args.quality is not None  # They run JAX, in gigabytes.

    def sources(self, source: Name) -> list[Name]:
        labels = self.args.segmentation
        if labels and paths.is_folder(labels) and paths.is_folder(self.args.input):
            labels = Path(labels, Path(source).relative_to(self.args.input)).with_suffix(".png")
        return [source, labels] if labels else [source]

    def pixels(self, data: bytes) -> float:
        from sic_jax.pictures import opening

        with contextlib.suppress(SicError), opening.open_picture(data, "") as picture:
            return picture.width * picture.height
        return math.inf

    def make(self, source: Name, data: bytes, outputs: Sequence[Name]) -> Made:
        from sic_jax.pictures import reading

        args = self.args
        picture = reading.read(data, str(source), frame=args.frame, assume_srgb=args.assume_srgb)
        self.codec.check_effort(args.effort)
        if self.uses_every_core:
            from sic_jax import compilation

            compilation.enable_cache()
        sized = args.lossless or any(size is not None for size in (args.level, args.bpp, args.bytes, args.quality))
        coded = self.codec.compress(
            dataclasses.replace(picture, attachments=()),  # A folder's summary names them once.
            args.level if sized else self.codec.model.arch.usual_level,
            bpp=args.bpp,
            max_bytes=args.bytes,
            quality=args.quality,
            lossless=args.lossless if sized else "auto",
            label=args.label,
            segmentation=self.sources(source)[1] if args.segmentation else None,
            keep_metadata=args.keep_metadata,
            effort=args.effort,
            realism=args.realism,
        )
        remarks = []
        if not sized and container.parse_header(coded).lossless:
            remarks.append(_LOSSLESS)
        if len(coded) > len(data):
            remarks.append(_LARGER)
        if not args.keep_metadata and (names := tuple(picture.metadata.left_out())):
            remarks.append(_DROPPED._replace(details=names))
        if picture.attachments:
            remarks.append(_ATTACHED._replace(details=picture.attachments))
        return Made([coded], remarks)

"""`sic decompress` and `sic levels`."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from sic_jax.cli import arguments, conversion, paths, privacy
from sic_jax.cli.arguments import positive_int
from sic_jax.cli.conversion import Conversion, Made, Remark
from sic_jax.cli.paths import Name
from sic_jax.codec import options
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicError
from sic_jax.grids import SCALES

_NOT_RANDOM = Remark("warning", "nothing is random in {whose} at this level and realism, so the samples are the same")
_NOT_RANDOM_AT_SCALE = Remark("warning", "nothing is random in {whose} at this scale, so the samples are the same")
_OTHER_SPELLINGS = {".jpeg": ".jpg", ".tiff": ".tif"}


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("decompress", help="turn a .sic file into a picture")
    parser.add_argument("input", metavar="IN.sic", help="a .sic file, a folder of them, or - for standard input")
    parser.add_argument("output", metavar="OUT.png", help="the picture or folder to write, or - for standard output")
    arguments.add_model(parser)
    parser.add_argument("--level", type=positive_int, metavar="L", help="use L levels (default: all it has)")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="picks the details (default: 0)")
    parser.add_argument(
        "--samples",
        type=positive_int,
        default=1,
        metavar="M",
        help="write M members of the synset, OUT_1.png to OUT_M.png, with seeds S, S + 1, ...",
    )
    parser.add_argument(
        "--realism",
        type=float,
        metavar="T",
        help="for a model with two decoders: from 0, least error, to 1, most texture (default: the file's choice)",
    )
    parser.add_argument(
        "--scale", type=int, choices=(1, *SCALES), help="make the picture that many times smaller, which is quicker"
    )
    parser.add_argument(
        "--region",
        type=int,
        nargs=4,
        metavar=("LEFT", "TOP", "WIDTH", "HEIGHT"),
        help="decode only this part, given in the whole picture's pixels even with --scale",
    )
    parser.add_argument(
        "--format",
        type=lambda name: f".{name.lower().removeprefix('.')}",
        metavar="TYPE",
        help="such as jpg or webp, for a folder or standard output (default: the output's suffix, or png)",
    )
    parser.add_argument(
        "--quality",
        type=positive_int,
        metavar="Q",
        help="of a JPEG, WebP or AVIF, from 1 to 100 on its own scale (default: 95, and lossless for WebP)",
    )
    privacy.add_strip_metadata(parser)
    _add_max_pixels(parser)
    side = parser.add_argument_group("conditional models")
    side.add_argument("--side", metavar="FILE", help="also write the label as text, or the map as a PNG")
    conversion.add_flags(parser)
    parser.set_defaults(run=_decompress)

    parser = commands.add_parser("levels", help="draw every level of a .sic file, with its size, as one picture")
    parser.add_argument("input", metavar="IN.sic")
    parser.add_argument("output", metavar="OUT.png")
    arguments.add_model(parser)
    _add_max_pixels(parser)
    arguments.add_force(parser)
    parser.set_defaults(run=lambda args: _Sheet(args).run(args.input, args.output))


def _add_max_pixels(parser: argparse.ArgumentParser) -> None:
    about = f"refuse a picture of more pixels (default: {options.USUAL_MAX_PIXELS})"
    parser.add_argument("--max-pixels", type=positive_int, metavar="N", help=about)


def _decompress(args: argparse.Namespace) -> int:
    decompression = Decompression(args)
    if not paths.is_folder(args.input):
        decompression.run(args.input, args.output)
        return 0
    from sic_jax.cli import folders, inventory

    if args.side:
        raise SicError("--side writes one file, so it needs one input and not a folder")
    folders.check_target(args.input, args.output, "; for a folder of that type, name the folder and give --format")
    suffix, found = decompression.suffix(""), inventory.Inventory.of_coded_files(args.input)
    decompression.codec.check_realism(args.realism)
    return folders.run(decompression, found, suffix)


class _Decoding(Conversion):
    def check(self, source: Name, data: bytes) -> None:
        from sic_jax.pictures import picture

        with paths.naming(source):
            header = container.parse(data, getattr(self.args, "level", None)).header
            picture.check_size(header.width, header.height, "the file's picture")
            options.check_pixels(header.width, header.height, self.args.max_pixels)


class Decompression(_Decoding):
    def suffix(self, output: Name) -> str:
        """That of the type to write."""
        from sic_jax.pictures import writing

        named = Path(output).suffix.lower()
        suffix = writing.check_suffix(self.args.format or named or ".png")
        if named and _OTHER_SPELLINGS.get(named, named) != _OTHER_SPELLINGS.get(suffix, suffix):
            raise SicError(f"--format {suffix[1:]} does not match the name {output}")
        writing.check_quality(suffix, self.args.quality)
        return suffix

    def pixels(self, data: bytes) -> float:
        """A preview takes so little memory that a folder's workers can have larger pictures."""
        codec, header = self.codec, container.parse_header(data)
        previewed = codec.scheme.previews and codec.model.fingerprint == header.fingerprint
        return super().pixels(data) / (self.args.scale if self.args.scale and previewed else 1)

    def outputs(self, output: Name) -> list[Name]:
        self.suffix(output)
        names, path, side = [output], Path(output), self.args.side
        if self.args.samples > 1:
            if output == "-" or not path.name:
                raise SicError("--samples needs a file name for its output")
            names = [path.with_stem(f"{path.stem}_{number}") for number in range(1, self.args.samples + 1)]
        if side and Path(side).resolve() in [Path(name).resolve() for name in names]:
            raise SicError("--side and the picture need different files")
        return [*names, side] if side else names

    def make(self, source: Name, data: bytes, outputs: Sequence[Name]) -> Made:
        from sic_jax.pictures import label_maps, metadata, writing

        args, codec, suffix = self.args, self.codec, self.suffix(outputs[0])
        codec.check_realism(args.realism)
        if args.side and not codec.model.arch.side:
            raise SicError("this model's files hold no label or map for --side")
        with paths.naming(source):
            codec.open_ahead(data, scale := args.scale or 1, args.realism)
            decoded = codec.decode(data, args.level, scale=scale, region=args.region, max_pixels=args.max_pixels)
            realism = codec.check_realism(args.realism, decoded)
            if args.side and decoded.latents.side is None:
                raise SicError("the file holds no label or map for --side")
        if args.strip_metadata:
            decoded = dataclasses.replace(decoded, metadata=metadata.Metadata(dpi=decoded.metadata.dpi))
        contents = []
        for seed in range(args.seed, args.seed + args.samples):
            picture = codec.picture_to_write(decoded, seed, realism=realism)
            contents.append(writing.encode(picture, suffix, args.quality))
        if args.side and (side := decoded.latents.side) is not None:
            contents.append(f"{side}\n".encode() if isinstance(side, int) else label_maps.encode(side))
        remarks = []
        if args.samples > 1 and not codec.is_random(decoded, realism):
            remarks.append(_NOT_RANDOM if scale == 1 else _NOT_RANDOM_AT_SCALE)
        if privacy.has_position(writing.carried(decoded.metadata, suffix)):
            remarks.append(privacy.POSITION)
        return Made(contents, remarks)


class _Sheet(_Decoding):
    keeps_time = False

    def make(self, source: Name, data: bytes, outputs: Sequence[Name]) -> Made:
        from sic_jax.evaluation import contact_sheet
        from sic_jax.pictures import images

        suffix, codec = images.check_suffix(Path(outputs[0]).suffix or ".png"), self.codec
        with paths.naming(source):
            return Made([images.encode(contact_sheet.draw(codec, data, self.args.max_pixels), suffix)])

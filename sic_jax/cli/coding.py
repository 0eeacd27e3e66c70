"""`sic compress`, `sic decompress` and `sic levels`."""

import argparse
import contextlib
import functools
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sic_jax import files
from sic_jax.cli import arguments, folders, paths, progress, text
from sic_jax.cli.arguments import positive_float, positive_int
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicError, SicWarning

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec
    from sic_jax.pictures.picture import Picture

Name = str | Path


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("compress", help="turn a picture into a .sic file")
    parser.add_argument("input", metavar="IMAGE", help="a picture, a folder of them, or - for standard input")
    parser.add_argument("output", metavar="OUT.sic", help="the file or folder to write, or - for standard output")
    arguments.add_model(parser)
    limit = parser.add_mutually_exclusive_group()
    limit.add_argument("--level", type=positive_int, metavar="L", help="send L levels (default: the model's choice)")
    limit.add_argument("--bpp", type=positive_float, metavar="X", help="send what fits in X bits a pixel")
    limit.add_argument("--bytes", type=positive_int, metavar="N", help="send what fits in N bytes")
    limit.add_argument(
        "--quality",
        type=_quality,
        metavar="Q",
        help="stop once SSIMULACRA2 reaches Q: 50 is fair, 70 is high, and 90 is visually lossless",
    )
    parser.add_argument(
        "--effort",
        type=int,
        default=0,
        metavar="N",
        help="search for N rounds, up to 20, for a better picture at the same size; slow (default: 0)",
    )
    parser.add_argument(
        "--keep-metadata", action="store_true", help="keep EXIF, with any GPS position, XMP and the resolution"
    )
    side = parser.add_argument_group("conditional models")
    side.add_argument("--label", type=int, metavar="N", help="the picture's class")
    side.add_argument("--segmentation", metavar="MAP.png", help="its class numbers, at its size or an eighth of it")
    arguments.add_force(parser)
    arguments.add_skip_existing(parser)
    parser.set_defaults(run=_compress)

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
        help="for a model with two decoders: from 0, least error, to 1, most texture (default: the model's choice)",
    )
    side = parser.add_argument_group("conditional models")
    side.add_argument("--side", metavar="FILE", help="also write the label as text, or the map as a PNG")
    arguments.add_force(parser)
    arguments.add_skip_existing(parser)
    parser.set_defaults(run=_decompress)

    parser = commands.add_parser("levels", help="draw every level of a .sic file, with its size, as one picture")
    parser.add_argument("input", metavar="IN.sic")
    parser.add_argument("output", metavar="OUT.png")
    arguments.add_model(parser)
    arguments.add_force(parser)
    parser.set_defaults(run=_levels)


def _quality(value: str) -> float:
    with contextlib.suppress(ValueError):
        if -math.inf < float(value) <= 100:
            return float(value)
    raise argparse.ArgumentTypeError(f"expected a number up to 100, got {value!r}")


def _compress(args: argparse.Namespace) -> int:
    from sic_jax.pictures import images

    codec = functools.cache(lambda: arguments.load_codec(args.model))
    dropped: list[list[str]] = []
    if not _is_folder(args.input):
        with progress.of_one_picture():
            _compress_file(args, codec, dropped, args.input, args.output, args.segmentation)
        _report_dropped(dropped, args.input)
        return 0
    from sic_jax.codec import side

    outputs = folders.plan(args.input, images.find(args.input), args.output, ".sic")
    if args.level:
        container.check_level(args.level, codec().levels)
    codec().check_effort(args.effort)
    side.check_given(codec().model.arch, args.label, args.segmentation)

    def convert(path: Path, output: Path) -> folders.Sizes | None:
        labels = args.segmentation
        if labels and _is_folder(labels):
            labels = Path(labels, path.relative_to(args.input)).with_suffix(".png")
        return _compress_file(args, codec, dropped, path, output, labels)

    try:
        return folders.run(outputs, convert)
    finally:
        _report_dropped(dropped, f"{len(dropped):,} of {len(outputs):,} pictures")


def _compress_file(
    args: argparse.Namespace,
    codec: Callable[[], "Codec"],
    dropped: list[list[str]],
    source: Name,
    output: Name,
    labels: Name | None,
) -> folders.Sizes | None:
    """Adds the names of the metadata that it leaves out, if any, to `dropped`."""
    from sic_jax.pictures import reading

    if args.skip_existing and folders.is_done(source, [output]) and _is_intact(output):
        return None
    paths.check_output(output, args.force, [source, args.model, labels])
    original = paths.read_input(source)
    picture, before = reading.read(original, str(source)), len(original)
    del original
    data = _coded(args, codec(), picture, labels)
    paths.write_output(output, data)
    if not args.keep_metadata and (names := [*picture.metadata.names(), *picture.metadata.others]):
        dropped.append(names)
    if len(data) > before:
        sizes = f"{len(data):,} bytes, larger than the {before:,} of {source}"
        warnings.warn(f"the output has {sizes}; --bytes, --bpp or --level makes it smaller", SicWarning, stacklevel=1)
    return folders.Sizes(before, len(data))


def _coded(args: argparse.Namespace, codec: "Codec", picture: "Picture", labels: Name | None) -> bytes:
    from sic_jax.codec import size_limit
    from sic_jax.codec.codec import Effort

    compress = functools.partial(
        codec.compress, picture, label=args.label, segmentation=labels, keep_metadata=args.keep_metadata
    )
    if args.effort:
        codec.check_effort(args.effort)
        from sic_jax import compilation

        compilation.enable_cache()
    if args.bytes is args.bpp is args.quality is None:
        return compress(args.level or codec.model.arch.usual_level, effort=args.effort)

    def cut(data: bytes) -> bytes:
        if args.quality is not None:
            from sic_jax.evaluation import quality_limit

            return quality_limit.fit(codec, data, picture.srgb(), args.quality)
        height, width = picture.pixels.shape[:2]
        return size_limit.fit(data, args.bytes or int(min(args.bpp * height * width / 8, 2**62)))

    data = compress()
    plain = cut(data)
    if not args.effort:
        return plain
    # The plain file has given any warnings. It also serves if a searched level 1 no longer fits.
    with warnings.catch_warnings(action="ignore", category=SicWarning):
        searched = compress(effort=Effort(args.effort, size_limit.nearest_level(data, plain)))
        with contextlib.suppress(SicError):
            return cut(searched)
    return plain


def _is_intact(name: Name) -> bool:
    try:
        return not container.parse(files.read_bytes(name)).stray_bytes
    except SicError:
        return False


def _report_dropped(dropped: list[list[str]], whose: str) -> None:
    if names := ", ".join(dict.fromkeys(name for each in dropped for name in each)):
        text.report(
            "warning", f"metadata of {whose} was left out ({names}); --keep-metadata keeps EXIF, XMP and resolution"
        )


def _decompress(args: argparse.Namespace) -> int:
    codec = functools.cache(lambda: arguments.load_codec(args.model))
    if not _is_folder(args.input):
        with progress.of_one_picture():
            _decompress_file(args, codec, args.input, args.output)
        return 0
    if args.side:
        raise SicError("--side writes one file, so it needs one input and not a folder")
    found = files.find(args.input, lambda path: path.suffix.lower() == ".sic")
    if not found:
        raise SicError(f"{args.input} holds no .sic files")
    outputs = folders.plan(args.input, found, args.output, ".png")
    codec().check_realism(args.realism)
    return folders.run(outputs, functools.partial(_decompress_file, args, codec))


def _decompress_file(
    args: argparse.Namespace, load: Callable[[], "Codec"], source: Name, output: Name
) -> folders.Sizes | None:
    from sic_jax.pictures import label_maps, writing

    suffix = writing.check_suffix(Path(output).suffix or ".png")
    outputs = _sample_names(output, args.samples)
    if args.side and Path(args.side).resolve() in [Path(name).resolve() for name in outputs]:
        raise SicError("--side and the picture need different files")
    every_output = [*outputs, *filter(None, [args.side])]
    if args.skip_existing and folders.is_done(source, every_output):
        return None
    for name in every_output:
        paths.check_output(name, args.force, [source, args.model])
    data = paths.read_input(source)
    with paths.naming(source):
        container.parse(data, args.level)
    codec = load()
    codec.check_realism(args.realism)
    if args.side and not codec.model.arch.side:
        raise SicError("this model's files hold no label or map for --side")
    with paths.naming(source):
        decoded = codec.decode(data, args.level)
        realism = codec.check_realism(args.realism, decoded)
    if args.samples > 1 and not codec.is_random(decoded, realism):
        message = "nothing is random with this model at this level and realism, so the samples are the same"
        warnings.warn(message, SicWarning, stacklevel=1)
    written = 0
    for seed, name in enumerate(outputs, args.seed):
        content = writing.encode(codec.picture(decoded, seed=seed, realism=realism), suffix)
        paths.write_output(name, content)
        written += len(content)
    if args.side and (side := decoded.latents.side) is not None:
        paths.write_output(args.side, f"{side}\n".encode() if isinstance(side, int) else label_maps.encode(side))
    return folders.Sizes(len(data), written)


def _is_folder(name: str) -> bool:
    return name not in ("-", "") and Path(name).is_dir()


def _levels(args: argparse.Namespace) -> None:
    from sic_jax.evaluation import contact_sheet
    from sic_jax.pictures import images

    paths.check_output(args.output, args.force, [args.input, args.model])
    data, codec = paths.read_input(args.input), arguments.load_codec(args.model)
    with paths.naming(args.input), progress.of_one_picture():
        sheet = contact_sheet.draw(codec, data)
    paths.write_output(args.output, images.encode(sheet, Path(args.output).suffix or ".png"))


def _sample_names(output: Name, count: int) -> list[Name]:
    if count == 1:
        return [output]
    path = Path(output)
    if output == "-" or not path.name:
        raise SicError("--samples needs a file name for its output")
    return [str(path.with_stem(f"{path.stem}_{number}")) for number in range(1, count + 1)]

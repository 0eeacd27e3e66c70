"""`sic compress`, `sic decompress` and `sic levels`."""

import argparse
import warnings
from pathlib import Path

from sic_jax.bitstream import container
from sic_jax.cli import arguments
from sic_jax.cli.arguments import positive_float, positive_int
from sic_jax.errors import SicError, SicWarning


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("compress", help="turn a picture into a .sic file")
    parser.add_argument("input", metavar="IMAGE", help="a picture, or - for standard input")
    parser.add_argument("output", metavar="OUT.sic", help="the file to write, or - for standard output")
    arguments.add_model(parser)
    limit = parser.add_mutually_exclusive_group()
    limit.add_argument("--level", type=positive_int, metavar="L", help="send L levels (default: all)")
    limit.add_argument("--bpp", type=positive_float, metavar="X", help="send the levels within X bits a pixel")
    limit.add_argument("--bytes", type=positive_int, metavar="N", help="send the levels within N bytes")
    side = parser.add_argument_group("conditional models")
    side.add_argument("--label", type=int, metavar="N", help="the picture's class")
    side.add_argument("--segmentation", metavar="MAP.png", help="its class numbers, at its size or an eighth of it")
    arguments.add_force(parser)
    parser.set_defaults(run=_compress)

    parser = commands.add_parser("decompress", help="turn a .sic file into a picture")
    parser.add_argument("input", metavar="IN.sic", help="a .sic file, or - for standard input")
    parser.add_argument("output", metavar="OUT.png", help="the picture to write, or - for standard output")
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
    side = parser.add_argument_group("conditional models")
    side.add_argument("--realism", type=float, metavar="T", help="from 0, least error, to 1, realistic (default: 1)")
    side.add_argument("--side", metavar="FILE", help="also write the label as text, or the map as a PNG")
    arguments.add_force(parser)
    parser.set_defaults(run=_decompress)

    parser = commands.add_parser("levels", help="draw every level of a .sic file, with its size, as one picture")
    parser.add_argument("input", metavar="IN.sic")
    parser.add_argument("output", metavar="OUT.png")
    arguments.add_model(parser)
    arguments.add_force(parser)
    parser.set_defaults(run=_levels)


def _compress(args: argparse.Namespace) -> None:
    from sic_jax import images

    arguments.check_output(args.output, args.force, [args.input, args.model, args.segmentation])
    pixels = images.decode(arguments.read_input(args.input), args.input)
    data = arguments.load_codec(args.model).compress(
        pixels, args.level, label=args.label, segmentation=args.segmentation
    )
    budget = args.bytes if args.bpp is None else int(min(args.bpp * pixels.shape[0] * pixels.shape[1] / 8, 2**62))
    arguments.write_output(args.output, container.truncate(data, max_bytes=budget))


def _decompress(args: argparse.Namespace) -> None:
    from sic_jax import images, label_maps

    suffix = images.check_suffix(Path(args.output).suffix or ".png")
    outputs = _sample_names(args.output, args.samples)
    if args.side and Path(args.side).resolve() in [Path(output).resolve() for output in outputs]:
        raise SicError("--side and the picture need different files")
    for output in [*outputs, *filter(None, [args.side])]:
        arguments.check_output(output, args.force, [args.input, args.model])
    data = arguments.read_input(args.input)
    with arguments.naming(args.input):
        container.parse(data, args.level)
    codec = arguments.load_codec(args.model)
    realism = codec.check_realism(args.realism)
    if args.side and not codec.model.arch.side:
        raise SicError("this model's files hold no label or map for --side")
    with arguments.naming(args.input):
        decoded = codec.decode(data, args.level)
    if args.samples > 1 and not codec.is_random(decoded.level, realism):
        message = "nothing is random with this model at this level and realism, so the samples are the same"
        warnings.warn(message, SicWarning, stacklevel=1)
    for seed, output in enumerate(outputs, args.seed):
        arguments.write_output(output, images.encode(codec.render(decoded, seed=seed, realism=realism), suffix))
    if args.side:
        side = decoded.latents.side
        arguments.write_output(args.side, f"{side}\n".encode() if isinstance(side, int) else label_maps.encode(side))


def _levels(args: argparse.Namespace) -> None:
    from sic_jax import images
    from sic_jax.evaluation import contact_sheet

    arguments.check_output(args.output, args.force, [args.input, args.model])
    data, codec = arguments.read_input(args.input), arguments.load_codec(args.model)
    with arguments.naming(args.input):
        sheet = contact_sheet.draw(codec, data)
    arguments.write_output(args.output, images.encode(sheet, Path(args.output).suffix or ".png"))


def _sample_names(output: str, count: int) -> list[str]:
    if count == 1:
        return [output]
    path = Path(output)
    if output == "-" or not path.name:
        raise SicError("--samples needs a file name for its output")
    return [str(path.with_stem(f"{path.stem}_{number}")) for number in range(1, count + 1)]

"""`sic truncate` and `sic info`, which need neither a model nor JAX."""

import argparse
import json

from sic_jax.bitstream import container
from sic_jax.cli import arguments
from sic_jax.cli.arguments import positive_int


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("truncate", help="cut a .sic file down to fewer levels")
    parser.add_argument("input", metavar="IN.sic", help="a .sic file, or - for standard input")
    parser.add_argument("output", metavar="OUT.sic", help="the file to write, or - for standard output")
    limit = parser.add_mutually_exclusive_group(required=True)
    limit.add_argument("--level", type=positive_int, metavar="L", help="keep L levels")
    limit.add_argument("--bytes", type=positive_int, metavar="N", help="keep the levels within N bytes")
    arguments.add_force(parser)
    parser.set_defaults(run=_truncate)

    parser = commands.add_parser("info", help="check a .sic file and list its levels")
    parser.add_argument("input", metavar="IN.sic", help="a .sic file, or - for standard input")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=_info)


def _truncate(args: argparse.Namespace) -> None:
    arguments.check_output(args.output, args.force, [args.input])
    data = arguments.read_input(args.input)
    with arguments.naming(args.input):
        data = container.truncate(data, args.level, args.bytes)
    arguments.write_output(args.output, data)


def _info(args: argparse.Namespace) -> None:
    data = arguments.read_input(args.input)
    with arguments.naming(args.input):
        parsed = container.parse(data)
    container.warn_if_cut(parsed)
    header, sizes = parsed.header, parsed.sizes
    mode, per_byte = container.MODES[header.planes], 8 / (header.width * header.height)
    if args.json:
        facts = {
            "format_version": container.VERSION,
            "width": header.width,
            "height": header.height,
            "mode": mode,
            "fingerprint": header.fingerprint.hex(),
            "levels": len(sizes),
            "model_levels": header.levels,
            "bytes": len(data),
            "bpp": len(data) * per_byte,
            "level_bytes": sizes,
        }
        print(json.dumps(facts, indent=2))
        return
    print(f"{header.width}x{header.height} {mode}, {len(sizes)} of {header.levels} levels, {len(data):,} bytes")
    print(f"format {container.VERSION}, model {header.fingerprint.hex()}")
    print(f"{'level':>5} {'bytes':>12} {'bpp':>9}")
    for level, size in enumerate(sizes, 1):
        print(f"{level:>5} {size:>12,} {size * per_byte:>9.4f}")

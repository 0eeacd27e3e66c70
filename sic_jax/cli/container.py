"""`sic truncate` and `sic info`, which need neither a model nor JAX."""

import argparse
import json
from typing import Any

from sic_jax.cli import arguments, paths, text
from sic_jax.cli.arguments import positive_int
from sic_jax.coding.bitstream import container


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("truncate", help="cut a .sic file down to fewer levels")
    parser.add_argument("input", metavar="IN.sic", help="a .sic file, or - for standard input")
    parser.add_argument("output", metavar="OUT.sic", help="the file to write, or - for standard output")
    limit = parser.add_mutually_exclusive_group(required=True)
    limit.add_argument("--level", type=positive_int, metavar="L", help="keep L levels")
    limit.add_argument("--bytes", type=positive_int, metavar="N", help="keep the levels within N bytes")
    arguments.add_force(parser)
    parser.set_defaults(run=_truncate)

    parser = commands.add_parser("info", help="check a .sic file and list its parts and levels")
    parser.add_argument("input", metavar="IN.sic", help="a .sic file, or - for standard input")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=_info)


def _truncate(args: argparse.Namespace) -> None:
    from sic_jax.codec import size_limit

    paths.check_output(args.output, args.force, [args.input])
    data = paths.read_input(args.input)
    with paths.naming(args.input):
        data = container.truncate(data, args.level) if args.level else size_limit.fit(data, args.bytes)
    paths.write_output(args.output, data)


def _info(args: argparse.Namespace) -> None:
    data = paths.read_input(args.input)
    with paths.naming(args.input):
        parsed = container.parse(data)
        facts = _facts(parsed, len(data))
    container.warn_if_cut(parsed)
    print(json.dumps(facts, indent=2) if args.json else _described(facts))


def _facts(parsed: container.Container, size: int) -> dict[str, Any]:
    from sic_jax.codec import contents
    from sic_jax.coding.bitstream import alpha
    from sic_jax.pictures import exif

    header = parsed.header
    space, metadata = contents.from_parts(header, parsed.parts)
    kind = "opaque" if header.opaque else "coarsened" if alpha.is_coarsened(parsed) else "exact"
    return {
        "format_version": parsed.version,
        "width": header.width,
        "height": header.height,
        "mode": container.MODES[header.planes],
        "fingerprint": header.fingerprint.hex(),
        "levels": len(parsed.levels),
        "model_levels": header.levels,
        "bytes": size,
        "bpp": 8 * size / (header.width * header.height),
        "level_bytes": parsed.sizes,
        "colour": space.name,
        "alpha": kind if header.has_alpha else None,
        "dpi": metadata.dpi and [round(value, 2) for value in metadata.dpi],
        "gps": bool(metadata.exif) and exif.GPS in exif.tags(metadata.exif),
        "part_bytes": {name.lower(): count for name, count in contents.part_sizes(parsed).items()},
        "divisible": header.divisible,
        "partial_bytes": len(parsed.partial),
    }


def _described(facts: dict[str, Any]) -> str:
    lines = [
        "{width}x{height} {mode}, {levels} of {model_levels} levels, {bytes:,} bytes".format_map(facts),
        "format {format_version}, model {fingerprint}, {colour}".format_map(facts) + ", divisible" * facts["divisible"],
    ]
    notes = {"alpha": facts["alpha"], "resolution": facts["dpi"] and "{:g}x{:g} dpi".format(*facts["dpi"])}
    notes |= {"exif": "with GPS data"} if facts["gps"] else {}
    for name, size in facts["part_bytes"].items():
        label = name.upper() if name in ("exif", "xmp") else name
        lines.append(f"{label}: {size:,} byte{'s' * (size != 1)}" + (f", {notes[name]}" if name in notes else ""))
    sizes = {str(level): size for level, size in enumerate(facts["level_bytes"], 1)}
    if facts["partial_bytes"]:
        sizes[f"part of {facts['levels'] + 1}"] = facts["bytes"]
    per_byte = facts["bpp"] / facts["bytes"]
    rows = [(level, f"{size:>11,}", f"{size * per_byte:8.4f}") for level, size in sizes.items()]
    return "\n".join([*lines, text.table([("level", "bytes", "bpp"), *rows], left=0)])

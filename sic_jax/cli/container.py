"""`sic truncate` and `sic info`, which need neither a model nor JAX."""

import argparse
import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sic_jax.cli import arguments, paths, privacy, progress, text
from sic_jax.cli.arguments import positive_int
from sic_jax.cli.conversion import Conversion, Made
from sic_jax.cli.paths import Name
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicError


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("truncate", help="cut a .sic file down to fewer levels")
    parser.add_argument("input", metavar="IN.sic", help="a .sic file, or - for standard input")
    parser.add_argument("output", metavar="OUT.sic", help="the file to write, or - for standard output")
    limit = parser.add_mutually_exclusive_group()
    limit.add_argument("--level", type=positive_int, metavar="L", help="keep L levels")
    limit.add_argument("--bytes", type=positive_int, metavar="N", help="keep the levels within N bytes")
    privacy.add_strip_metadata(parser)
    arguments.add_force(parser)
    parser.set_defaults(run=_truncate, model=None)

    parser = commands.add_parser("info", help="check a .sic file and list its parts and levels, or check a folder")
    parser.add_argument("input", metavar="IN.sic", help="a .sic file, a folder of them, or - for standard input")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=_info)


def _truncate(args: argparse.Namespace) -> None:
    if not (args.level or args.bytes or args.strip_metadata):
        raise SicError("give --level, --bytes or --strip-metadata")
    _Truncation(args).run(args.input, args.output)


class _Truncation(Conversion):
    holds = paths.CODED

    def make(self, source: Name, data: bytes, outputs: Sequence[Name]) -> Made:
        from sic_jax.codec import contents, size_limit

        args = self.args
        with paths.naming(source):
            if args.strip_metadata:  # First, so that the picture gets its bytes.
                file = container.parse(data, args.level)
                if not args.bytes:
                    container.warn_if_cut(file)
                data = privacy.stripped(file).to_bytes()
            data = size_limit.fit(data, args.bytes) if args.bytes else container.truncate(data, args.level)
            file = container.parse(data, 1)
            _, metadata = contents.from_parts(file.header, file.parts)
        return Made([data], [privacy.POSITION] if privacy.has_position(metadata) else [])


def _info(args: argparse.Namespace) -> int:
    if paths.is_folder(args.input):
        return _check_folder(args)
    data = paths.read_input(args.input)
    with paths.naming(args.input):
        parsed = container.parse(data)
        facts = _facts(parsed, len(data))
    container.warn_if_cut(parsed)
    print(json.dumps(facts, indent=2) if args.json else _described(facts))
    return 0


def _check_folder(args: argparse.Namespace) -> int:
    """In an archive, a file that was cut in the middle of a level has lost something, though it still decodes."""
    from sic_jax.cli.inventory import Inventory

    inventory, found = Inventory.of_coded_files(args.input), []
    with progress.bar(len(inventory.taken), lines=0) as done:
        for path in inventory.taken:
            try:
                data = paths.read_input(path)
                with paths.naming(path):
                    facts = _facts(parsed := container.parse(data), len(data))
                    if parsed.stray_bytes:
                        raise SicError(f"the file is cut short in level {len(parsed.levels) + 1}")
            except SicError as error:
                text.report("error", error)
                facts = {"error": str(error)}
            found.append({"path": path.relative_to(args.input).as_posix(), **facts})
            done(str(path))
    sound = [facts for facts in found if "error" not in facts]
    print(json.dumps(found, indent=2) if args.json else _described_together(sound, inventory.total))
    inventory.report()
    if failed := len(found) - len(sound):
        text.report("error", f"{failed:,} of {inventory.total:,} files failed")
    return int(failed > 0 or inventory.has_faults)


def _described_together(sound: list[dict[str, Any]], total: int) -> str:
    lines = [f"{len(sound):,} of {total:,} files are intact: {sum(facts['bytes'] for facts in sound):,} bytes"]
    lines += [f"{model}: {count:,}" for model, count in Counter(map(_model, sound)).most_common()]
    if placed := [facts["path"] for facts in sound if facts["gps"]]:
        lines.append(text.printable(f"with GPS data: {len(placed):,} ({text.first_few(placed)})"))
    return "\n".join(lines)


def _model(facts: dict[str, Any]) -> str:
    return "lossless" if facts["lossless"] else f"model {facts['fingerprint']}"


def _facts(parsed: container.Container, size: int) -> dict[str, Any]:
    from sic_jax.codec import contents, spot_check
    from sic_jax.coding.bitstream import alpha

    spot_check.check(parsed)
    header = parsed.header
    space, metadata = contents.from_parts(header, parsed.parts)
    kind = "opaque" if header.opaque else "coarsened" if alpha.is_coarsened(parsed) else "exact"
    return {
        "format_version": parsed.version,
        "width": header.width,
        "height": header.height,
        "mode": container.MODES[header.planes],
        "fingerprint": header.fingerprint.hex(),
        "lossless": header.lossless,
        "machine": contents.machine(parsed),
        "realism": contents.realism(parsed),
        "levels": len(parsed.levels),
        "model_levels": header.levels,
        "bytes": size,
        "bpp": 8 * size / (header.width * header.height),
        "level_bytes": parsed.sizes,
        "colour": space.name,
        "alpha": kind if header.has_alpha else None,
        "dpi": metadata.dpi and [round(value, 2) for value in metadata.dpi],
        "gps": privacy.has_position(metadata),
        "part_bytes": {name.lower(): count for name, count in contents.part_sizes(parsed).items()},
        "divisible": header.divisible,
        "partial_bytes": len(parsed.partial),
    }


def _described(facts: dict[str, Any]) -> str:
    lines = [
        "{width}x{height} {mode}, {levels} of {model_levels} levels, {bytes:,} bytes".format_map(facts),
        f"format {facts['format_version']}, {_model(facts)}, {facts['colour']}" + ", divisible" * facts["divisible"],
    ]
    if facts["machine"]:
        lines.append(text.printable(f"decodes reliably only on: {facts['machine']}"))
    notes = {"alpha": facts["alpha"], "resolution": facts["dpi"] and "{:g}x{:g} dpi".format(*facts["dpi"])}
    notes |= {} if facts["realism"] is None else {"realism": f"{facts['realism']:g}"}
    notes |= {"exif" if "exif" in facts["part_bytes"] else "xmp": "with GPS data"} if facts["gps"] else {}
    for name, size in facts["part_bytes"].items():
        label = name.upper() if name in ("exif", "xmp") else name
        lines.append(f"{label}: {size:,} byte{'s' * (size != 1)}" + (f", {notes[name]}" if name in notes else ""))
    sizes = {str(level): size for level, size in enumerate(facts["level_bytes"], 1)}
    if facts["partial_bytes"]:
        sizes[f"part of {facts['levels'] + 1}"] = facts["bytes"]
    per_byte = facts["bpp"] / facts["bytes"]
    rows = [(level, f"{size:,}", f"{size * per_byte:.4f}") for level, size in sizes.items()]
    return "\n".join([*lines, text.table([("level", "bytes", "bpp"), *rows], left=0)])

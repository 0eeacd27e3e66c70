"""`sic import`."""

import argparse
import sys

from sic_jax import files
from sic_jax.cli import arguments, paths, text


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("import", help="turn a checkpoint of SIC's authors or of CompressAI into a model file")
    parser.add_argument(
        "checkpoint", metavar="CHECKPOINT", help="of the published SIC, or of mbt2018-mean, mbt2018 or cheng2020-attn"
    )
    parser.add_argument("output", metavar="OUT.safetensors")
    parser.add_argument("--key", metavar="KEY", help="which model to take, if the checkpoint holds several")
    arguments.add_force(parser)
    parser.set_defaults(run=_import)


def _import(args: argparse.Namespace) -> None:
    paths.check_output(args.output, args.force, [args.checkpoint], paths.MODEL)
    data = files.read_bytes(args.checkpoint)
    from sic_jax.codec import importing, model_file

    model = importing.convert(importing.read_checkpoint(data, args.checkpoint, args.key), args.checkpoint)
    paths.write_output(args.output, model_file.to_bytes(model), [args.checkpoint])
    print(
        f"Wrote {text.printable(args.output)}: {model.arch.summary}; its fingerprint is {model.fingerprint.hex()}.",
        file=sys.stderr if args.output == "-" else sys.stdout,
    )

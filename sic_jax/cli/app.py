"""The entry point of `sic`: picks the command, and turns errors into one line."""

import argparse
import atexit
import gc
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import sic_jax
from sic_jax import devices
from sic_jax.cli import compare, compress, container, convert, decompress, evaluate, paired, text, train
from sic_jax.errors import SicError, SicWarning, missing_package

# Each has `add_commands(commands)`, and imports JAX only once one of its commands runs.
_COMMAND_MODULES = (compress, decompress, container, train, convert, paired, evaluate, compare)
_EXAMPLES = """examples:
  sic compress photo.jpg photo.sic --bpp 0.5
  sic decompress photo.sic photo.png
  sic decompress photo.sic corner.png --region 0 0 64 64
  sic compress photos coded --keep-metadata --skip-existing
  sic info coded
  sic decompress coded gallery --scale 8 --format jpg --quality 80 --strip-metadata
  sic truncate photo.sic small.sic --bytes 20000
  sic train --config=sic:tiny --workdir=runs/tiny

`sic COMMAND --help` lists a command's flags."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {text.printable(message)} (see `{self.prog} --help`)\n")


@text.any_encoding()
def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns the exit status."""
    parser = _Parser(
        prog="sic",
        description="Learned, progressive image compression.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=sic_jax.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMAND_MODULES:
        module.add_commands(commands)
    args, rest = parser.parse_known_args(argv)
    args.standalone = argv is None  # Otherwise it runs inside someone's program.
    if hasattr(args, "overrides"):
        args.overrides = rest
    elif rest:
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    else:
        devices.share_memory()  # Only training needs a card to itself.
        if args.standalone:
            atexit.register(gc.freeze)  # Or Python would search every module for garbage as it exits.

    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, SicWarning):
                text.report("warning", message)
            else:
                show_other(message, category, *where, **more)

        warnings.showwarning = show
        # The picture reader has its own, stated limit on size.
        warnings.filterwarnings("ignore", message=".*decompression bomb")
        try:
            status = args.run(args) or 0
            text.flush()
            return status
        except BrokenPipeError:
            # The reader has had enough, as `head` has after its lines. A shell reports SIGPIPE by this status.
            text.discard_output()
            return 141
        except (SicError, OSError) as error:
            text.report("error", error)
            return 1
        except ModuleNotFoundError as error:
            text.report("error", missing_package(error))
            return 1
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            advice = "lower batch_size, or set compute.accumulate or compute.remat"
            text.report("error", f"out of memory: {advice if hasattr(args, 'overrides') else 'use a smaller picture'}")
            return 1
        except KeyboardInterrupt:
            text.report("error", "interrupted")
            return 130

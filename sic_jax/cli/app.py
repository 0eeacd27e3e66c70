"""The entry point of `sic`: picks the command, and turns errors into one line."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import sic_jax
from sic_jax.cli import coding, compare, container, convert, evaluate, paired, text, train
from sic_jax.errors import SicError, SicWarning, missing_package

# Each has `add_commands(commands)`, and imports JAX only once one of its commands runs.
_COMMAND_MODULES = (coding, container, train, convert, paired, evaluate, compare)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {text.printable(message)} (see `{self.prog} --help`)\n")


@text.any_encoding()
def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns the exit status."""
    parser = _Parser(prog="sic", description="Learned, progressive image compression.")
    parser.add_argument("--version", action="version", version=sic_jax.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMAND_MODULES:
        module.add_commands(commands)
    args, rest = parser.parse_known_args(argv)
    if hasattr(args, "overrides"):
        args.overrides = rest
    elif rest:
        parser.error(f"unrecognised arguments: {' '.join(rest)}")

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

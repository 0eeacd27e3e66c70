"""`sic eval`."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sic_jax.cli import arguments, text
from sic_jax.cli.arguments import positive_int
from sic_jax.errors import SicError

CLASSICAL = ("jpeg", "webp", "avif", "jpeg2000", "jpeg-plain")
_METRICS = ("psnr", "ms_ssim", "lpips", "lpips_vgg", "dists", "fid", "kid")
_DEFAULT_METRICS = ("psnr", "ms_ssim", "lpips", "dists")


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("eval", help="score a model and classical codecs on a set of pictures")
    parser.add_argument("data", metavar="FOLDER", help="a folder of pictures, or tfds:NAME[:SPLIT]")
    arguments.add_model(parser)
    parser.add_argument("--name", default="SIC", help="the model's name in results and plots (default: SIC)")
    parser.add_argument(
        "--codecs",
        nargs="+",
        choices=(*CLASSICAL, "all"),
        default=[],
        metavar="CODEC",
        help=f"classical codecs to score: {', '.join(CLASSICAL)}; all is the first four",
    )
    parser.add_argument(
        "--metrics",
        nargs="+",
        choices=_METRICS,
        metavar="METRIC",
        help=f"of {', '.join(_METRICS)} (default: {', '.join(_DEFAULT_METRICS)}; with --inception, fid and kid too)",
    )
    parser.add_argument("--levels", nargs="+", type=positive_int, metavar="L", help="the model's (default: all)")
    parser.add_argument("--qualities", nargs="+", type=int, metavar="Q", help="the classical codecs', 0 to 100")
    parser.add_argument("--samples", type=positive_int, default=2, metavar="M", help="for diversity (default: 2)")
    parser.add_argument("--inception", metavar="FILE", help="Inception-v3 weights, for FID and KID")
    parser.add_argument("-o", "--output", default="results", metavar="DIR", help="a folder (default: results)")
    parser.add_argument("-f", "--force", action="store_true", help="replace results of another model or data set")
    parser.set_defaults(run=_evaluate)


def _evaluate(args: argparse.Namespace) -> None:
    from sic_jax import compilation
    from sic_jax.data.sources import open_source
    from sic_jax.evaluation.classical import CODECS
    from sic_jax.evaluation.contenders import ClassicalContender, Contender, ModelContender
    from sic_jax.evaluation.evaluator import Evaluator
    from sic_jax.metrics.inception import Inception

    if not all(0 <= quality <= 100 for quality in args.qualities or ()):
        raise SicError("--qualities must be from 0 to 100")
    compilation.enable_cache()
    source = open_source(args.data, "test")
    keys = dict.fromkeys(key for name in args.codecs for key in (CLASSICAL[:4] if name == "all" else [name]))
    contenders: list[Contender] = [ClassicalContender(CODECS[key], args.qualities) for key in keys]
    if args.model or not contenders:
        contenders.insert(0, ModelContender(arguments.load_codec(args.model), args.name, args.levels, args.samples))
    inception = Inception.load(args.inception) if args.inception else None
    metrics = args.metrics or (*_DEFAULT_METRICS, *(("fid", "kid") if inception else ()))
    evaluator = Evaluator(contenders, metrics, Path(args.output), inception)
    name = str(Path(args.data).resolve()) if Path(args.data).is_dir() else args.data
    if not args.force:
        evaluator.check_outputs(name)

    with _progress(len(source)) as done:
        results = evaluator.run(source, name, done)
    for result in results:
        _print_means(result)
    print(f"\nWrote {len(results)} result file(s) in {text.printable(args.output)}. Draw them with `sic plot`.")


@contextmanager
def _progress(total: int) -> Iterator[Callable[[str], None]]:
    """A bar on a terminal; elsewhere, a line for each picture."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    bar = progress.Progress(*columns, console=console, speed_estimate_period=3600, refresh_per_second=2)
    task = bar.add_task("", total=total)

    def done(name: str) -> None:
        bar.advance(task)
        if not live:
            print(f"{bar.tasks[0].completed:.0f}/{total} {text.printable(name)}", file=sys.stderr, flush=True)

    with bar if live else nullcontext():
        yield done


def _print_means(result: dict[str, Any]) -> None:
    columns = {key: values for key, values in result["results"].items() if key != "bytes"}
    rows = [[f"{value:.4g}" for value in row] for row in zip(*columns.values(), strict=True)]
    print(f"\n{text.printable(result['name'])}\n{text.table([list(columns), *rows], left=0)}")

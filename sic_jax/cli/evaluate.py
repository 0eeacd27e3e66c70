"""`sic eval`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sic_jax.cli import arguments, progress, text
from sic_jax.cli.arguments import positive_int
from sic_jax.errors import SicError

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec
    from sic_jax.data.sources import Source
    from sic_jax.evaluation.contenders import Contender
    from sic_jax.evaluation.set_measures import Judge

CLASSICAL = ("jpeg", "webp", "avif", "jpeg2000", "jpeg-plain")
_METRICS = ("psnr", "ms_ssim", "lpips", "lpips_vgg", "dists", "fid", "kid")
_DEFAULT_METRICS = ("psnr", "ms_ssim", "lpips", "dists")


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser("eval", help="score a model and classical codecs on a set of pictures")
    parser.add_argument("data", metavar="FOLDER", help="a folder of pictures, or tfds:NAME[:SPLIT]")
    arguments.add_model(parser, "none with --codecs, or else bundled")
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
    labelled = parser.add_argument_group("labelled pictures and conditional models")
    labelled.add_argument("--judge", metavar="FILE", help="a classifier or segmenter: a model file or a .py file")
    labelled.add_argument("--realism", nargs="+", type=float, metavar="T", help="the model's (default: 0 and 1)")
    labelled.add_argument("--short-side", type=positive_int, default=0, metavar="N", help="rescale pictures with maps")
    parser.add_argument("-o", "--output", default="results", metavar="DIR", help="a folder (default: results)")
    parser.add_argument("-f", "--force", action="store_true", help="replace results of another model or data set")
    parser.set_defaults(run=_evaluate)


def _evaluate(args: argparse.Namespace) -> None:
    from sic_jax import compilation
    from sic_jax.evaluation.classical import CODECS
    from sic_jax.evaluation.contenders import ClassicalContender
    from sic_jax.evaluation.evaluator import Evaluator
    from sic_jax.evaluation.set_measures import Judge
    from sic_jax.metrics.inception import Inception

    if not all(0 <= quality <= 100 for quality in args.qualities or ()):
        raise SicError("--qualities must be from 0 to 100")
    if args.codecs and not args.model and (args.levels or args.realism):
        raise SicError("with --codecs, --levels and --realism need a model: add --model FILE or --model bundled")
    compilation.enable_cache()
    codec = arguments.load_codec(args.model) if args.model or not args.codecs else None
    judge = Judge.load(args.judge) if args.judge else None
    source = _open(args, codec, judge)
    keys = dict.fromkeys(key for name in args.codecs for key in (CLASSICAL[:4] if name == "all" else [name]))
    contenders: list[Contender] = [ClassicalContender(CODECS[key], args.qualities) for key in keys]
    if codec:
        contenders.insert(0, _contender(args, codec))
    inception = Inception.load(args.inception) if args.inception else None
    usual = ("psnr",) if hasattr(source, "truth") else _DEFAULT_METRICS
    metrics = args.metrics or (*usual, *(("fid", "kid") if inception else ()))
    evaluator = Evaluator(contenders, metrics, Path(args.output), inception, judge)
    name = str(Path(args.data).resolve()) if Path(args.data).is_dir() else args.data
    if not args.force:
        evaluator.check_outputs(name)

    with progress.bar(len(source)) as done:
        results = evaluator.run(source, name, done)
    for result in results:
        _print_means(result)
    if judge:
        originals = ", ".join(f"{key} {value:.4g}" for key, value in results[0]["judge_on_originals"].items())
        print(f"\nThe judge is {text.printable(judge.description)}. On the originals: {originals}.")
        print("The Fréchet distances are in its features, so they are not FID and cannot be compared with one.")
    print(f"\nWrote {len(results)} result file(s) in {text.printable(args.output)}. Draw them with `sic plot`.")


def _open(args: argparse.Namespace, codec: "Codec | None", judge: "Judge | None") -> "Source":
    """The pictures, with their labels or maps if the model or the judge is made for those."""
    from sic_jax.data.labelled import open_labelled
    from sic_jax.data.sources import open_source

    users: list[Any] = [codec and codec.model.arch, judge]
    needs = {(each.task, each.classes) for each in users if each and each.task}
    if len(needs) > 1:
        found = " and ".join(f"{task} with {classes} classes" for task, classes in sorted(needs))
        raise SicError(f"the model and the judge are made for different data: {found}")
    if args.short_side and not any(task == "segmentation" for task, _ in needs):
        raise SicError("--short-side applies only to pictures with segmentation maps")
    return open_labelled(args.data, *needs.pop(), "test", args.short_side) if needs else open_source(args.data, "test")


def _contender(args: argparse.Namespace, codec: "Codec") -> "Contender":
    from sic_jax.evaluation.contenders import ModelContender, RealismContender

    if codec.model.arch.task:
        if set(args.levels or ()) - {1}:
            raise SicError("a conditional model has one level; --realism chooses its rows")
        return RealismContender(codec, args.name, args.realism)
    if args.realism:
        raise SicError("--realism applies only to conditional models")
    return ModelContender(codec, args.name, args.levels, args.samples)


def _print_means(result: dict[str, Any]) -> None:
    columns = result["results"]
    rows = [
        [f"{value:.0f}" if value >= 1e4 else f"{value:.4g}" for value in row]
        for row in zip(*columns.values(), strict=True)
    ]
    print(f"\n{text.printable(result['name'])}\n{text.table([list(columns), *rows], left=0)}")

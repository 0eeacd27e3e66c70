"""`sic eval`."""

import argparse
import contextlib
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sic_jax import devices
from sic_jax.cli import arguments, progress, text
from sic_jax.cli.arguments import positive_int
from sic_jax.errors import SicError, SicWarning

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec
    from sic_jax.data.sources import Source
    from sic_jax.evaluation.contenders import Contender
    from sic_jax.evaluation.set_measures import Judge

CLASSICAL = ("jpeg", "webp", "avif", "jpeg2000", "jpeg-plain", "avif-best", "jxl", "hevc", "vvc")
_DEFAULT_METRICS = ("psnr", "ms_ssim", "ssimulacra2", "lpips", "dists")
_METRICS = (*_DEFAULT_METRICS, "butteraugli", "lpips_vgg", "fid", "kid", "fd_dinov2", "kd_dinov2")


def add_commands(commands: arguments.Commands) -> None:
    summary = "score models and classical codecs on a set of pictures"
    parser = commands.add_parser("eval", help=summary, usage="%(prog)s FOLDER [options]")
    parser.add_argument("data", nargs="?", metavar="FOLDER", help="a folder of pictures, or tfds:NAME[:SPLIT]")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    models = "model files, workdirs, or bundled[:NAME] (default: none with --codecs, else bundled)"
    parser.add_argument("--model", metavar="MODEL", help=models, **several)
    arguments.add_plugin(parser)
    parser.add_argument("--name", help="each model's name in results (default: SIC, or from the paths)", **several)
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
    parser.add_argument("--effort", type=int, default=0, metavar="N", help="search for each level, as compress does")
    parser.add_argument("--qualities", nargs="+", type=int, metavar="Q", help="the classical codecs', 0 to 100")
    parser.add_argument("--samples", type=positive_int, default=2, metavar="M", help="for diversity (default: 2)")
    parser.add_argument(
        "--realism", nargs="+", type=float, metavar="T", help="for a model with a generative decoder, from 0 to 1"
    )
    parser.add_argument(
        "--patch-size", type=positive_int, default=256, metavar="N", help="for FID, KID and DINOv2 (default: 256)"
    )
    parser.add_argument("--inception", metavar="FILE", help="Inception-v3 weights, for FID and KID")
    labelled = parser.add_argument_group("labelled pictures and conditional models")
    labelled.add_argument("--judge", metavar="FILE", help="a classifier or segmenter: a model file or a .py file")
    labelled.add_argument("--short-side", type=positive_int, default=0, metavar="N", help="rescale pictures with maps")
    parser.add_argument("-o", "--output", default="results", metavar="DIR", help="a folder (default: results)")
    parser.add_argument("-f", "--force", action="store_true", help="replace results of another model or data set")
    parser.set_defaults(run=_evaluate)


def _evaluate(args: argparse.Namespace) -> None:
    from sic_jax import compilation
    from sic_jax.evaluation.classical import CODECS
    from sic_jax.evaluation.contenders import ClassicalContender
    from sic_jax.evaluation.evaluator import Evaluator
    from sic_jax.evaluation.scoring import SMALL_PICTURE
    from sic_jax.evaluation.set_measures import Judge
    from sic_jax.metrics.inception import Inception

    devices.share_memory()
    _find_folder(args)
    if not all(0 <= quality <= 100 for quality in args.qualities or ()):
        raise SicError("--qualities must be from 0 to 100")
    if args.codecs and not args.model and (args.levels or args.realism or args.effort):
        flags = "--effort, --levels and --realism"
        raise SicError(f"with --codecs, {flags} need a model: add --model FILE or --model bundled")
    paths = args.model or ([] if args.codecs else [None])
    names = _names(paths, args.name)
    keys = dict.fromkeys(key for name in args.codecs for key in (CLASSICAL[:4] if name == "all" else [name]))
    rivals = [ClassicalContender(CODECS[key], args.qualities) for key in keys]
    compilation.enable_cache()
    arguments.load_plugins(args.plugin)
    codecs = [arguments.load_codec(path) for path in paths]
    if args.realism and not any(codec.model.arch.task or codec.model.arch.has_generator for codec in codecs):
        raise SicError("--realism applies only to conditional models, and to those with a generative decoder")
    judge = Judge.load(args.judge) if args.judge else None
    source = _open(args, codecs, judge)
    with contextlib.suppress(SicError):
        if len(source) and source.read(0).size <= 3 * SMALL_PICTURE:
            compilation.keep_freed_memory()
    models = [each for codec, name in zip(codecs, names, strict=True) for each in _contenders(args, codec, name)]
    inception = Inception.load(args.inception) if args.inception else None
    metrics = args.metrics or [*_usual_metrics(source), *(("fid", "kid") if inception else ())]
    evaluator = Evaluator([*models, *rivals], metrics, Path(args.output), inception, judge, args.patch_size)
    if not args.force:
        evaluator.check_outputs(args.data)

    with progress.bar(len(source)) as done:
        results = evaluator.run(source, args.data, done)
    for result in results:
        _print_means(result)
    if judge:
        originals = ", ".join(f"{key} {value:.4g}" for key, value in results[0]["judge_on_originals"].items())
        print(f"\nThe judge is {text.printable(judge.description)}. On the originals: {originals}.")
        print("The Fréchet distances are in its features, so they are not FID and cannot be compared with one.")
    if skipped := results[0]["skipped"]:
        count = f"{len(source) - len(skipped):,} of the {len(source):,} pictures"
        print(f"\nThe means are of {count}, without {text.printable(text.first_few(skipped))}.")
    print(f"\nWrote {len(results)} result file(s) in {text.printable(args.output)}. Draw them with `sic plot`.")


def _find_folder(args: argparse.Namespace) -> None:
    """A folder that follows --model or --name is parsed as one more of their values."""
    if args.data is None:
        values = args.name if len(args.name) > max(len(args.model), 1) else args.model
        if len(values) < 2:
            raise SicError("name the FOLDER of pictures, before the flags")
        args.data = values.pop()


def _names(paths: list[Any], given: list[str]) -> list[str]:
    if given and paths and len(given) != len(paths):
        raise SicError(f"--name needs one name for each model: {len(paths)}, not {len(given)}")
    if given or len(paths) < 2:
        return (given or ["SIC"])[: len(paths)]
    # Training calls every file model.safetensors, so its workdir tells it from the others.
    places = [Path(os.path.abspath(path.removesuffix(".safetensors"))) for path in paths]
    places = [each.parent if each.name == "model" else each for each in places]
    # As few folders as tell them apart, since result files get shared.
    for depth in range(1, max(len(each.parts) for each in places)):
        if len(set(names := ["/".join(each.parts[1:][-depth:]) for each in places])) == len(names):
            return names
    raise SicError("a model is named twice, or needs a --name to tell it from another")


def _usual_metrics(source: "Source") -> list[str]:
    """Those whose weights are at hand. Only a metric that was asked for by name starts a download."""
    from sic_jax.evaluation.scoring import at_hand

    if hasattr(source, "truth"):
        return ["psnr"]
    usable = at_hand(_DEFAULT_METRICS)
    if missing := [name for name in _DEFAULT_METRICS if name not in usable]:
        message = (
            f"left out {' and '.join(map(str.upper, missing))}, for want of pretrained weights: "
            f"run once with --metrics {' '.join(missing)} to download them, or name their folder in SIC_WEIGHTS"
        )
        warnings.warn(message, SicWarning, stacklevel=1)
    return usable


def _open(args: argparse.Namespace, codecs: list["Codec"], judge: "Judge | None") -> "Source":
    """The pictures, with their labels or maps if a model or the judge is made for those."""
    from sic_jax.data.labelled import open_labelled
    from sic_jax.data.sources import open_source

    users: list[Any] = [*(codec.model.arch for codec in codecs), judge]
    needs = {(each.task, each.classes) for each in users if each and each.task}
    if len(needs) > 1:
        found = " and ".join(f"{task} with {classes} classes" for task, classes in sorted(needs))
        raise SicError(f"the models and the judge are made for different data: {found}")
    if args.short_side and not any(task == "segmentation" for task, _ in needs):
        raise SicError("--short-side applies only to pictures with segmentation maps")
    return open_labelled(args.data, *needs.pop(), "test", args.short_side) if needs else open_source(args.data, "test")


def _contenders(args: argparse.Namespace, codec: "Codec", name: str) -> list["Contender"]:
    """A conditional model's rows are its realisms. Any other's are its levels, with a result for each realism."""
    from sic_jax.evaluation.contenders import ModelContender, RealismContender, SearchContender, Searches

    searches = Searches(codec, args.effort)
    if codec.model.arch.task:
        if set(args.levels or ()) - {1}:
            raise SicError("a conditional model has one level; --realism chooses its rows")
        return [RealismContender(codec, name, args.realism)]
    dial = sorted(set(args.realism)) if args.realism and codec.model.arch.has_generator else [None]
    names = [f"{name}, realism {realism:g}" for realism in dial] if len(dial) > 1 else [name]
    return [
        SearchContender(searches, each, args.levels, realism)
        if args.effort
        else ModelContender(codec, each, args.levels, args.samples, realism=realism)
        for each, realism in zip(names, dial, strict=True)
    ]


def _print_means(result: dict[str, Any]) -> None:
    from sic_jax.evaluation import names

    columns, marked = result["results"], names.flattered(result.get("loss_metrics"))
    header = [key + "*" * (names.metric_name(key) in marked) for key in columns]
    rows = [
        ["" if value is None else f"{value:.0f}" if value >= 1e4 else f"{value:.4g}" for value in row]
        for row in zip(*columns.values(), strict=True)
    ]
    print(f"\n{text.printable(result['name'])}\n{text.table([header, *rows], left=0)}")
    if header != list(columns):
        print(names.IN_LOSS)
    elif result.get("loss_metrics", ()) is None:
        print("The model's file does not say which metrics were in its loss.")

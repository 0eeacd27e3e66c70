"""`sic paired`."""

import argparse
from pathlib import Path
from typing import Any

from sic_jax.cli import arguments, text, train
from sic_jax.cli.arguments import positive_float, positive_int
from sic_jax.errors import SicError

_PAPER_LAMBDAS = (0.0018, 0.0035, 0.0067, 0.0130)
# The keys in which an experiment's runs differ from its config, so that no run's config.json tells them.
_VARIED = (
    *("seed", "num_steps", "init_from", "model", "loss.lmbda"),
    *("regularizer.alpha", "regularizer.monitor", "optimizer.learning_rate"),
)


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser(
        "paired",
        help="train codecs with and without the regulariser, and print the BD-rate",
        epilog="Any config key is set with --config.KEY=VALUE. The same command resumes.",
    )
    parser.add_argument("data", nargs="+", metavar="FOLDER", help="sets of pictures to score on")
    parser.add_argument("--config", default="regularizer", metavar="CONFIG[:PRESET]", help="(default: regularizer)")
    parser.add_argument("--workdir", default="runs/paired", metavar="DIR", help="(default: runs/paired)")
    parser.add_argument(
        "--lambdas", nargs="+", type=positive_float, default=_PAPER_LAMBDAS, metavar="X", help="(default: the paper's)"
    )
    parser.add_argument(
        "--alphas", nargs="+", type=positive_float, default=(), metavar="X", help="to sweep (default: the config's α)"
    )
    parser.add_argument(
        "--points", type=positive_int, default=4, metavar="N", help="score each run at N steps (default: 4)"
    )
    parser.add_argument("--seeds", type=positive_int, default=3, metavar="N", help="from the config's on (default: 3)")
    parser.add_argument(
        "--shared-steps", type=positive_int, default=0, metavar="N", help="start all runs from one plain run"
    )
    parser.set_defaults(run=_paired, overrides=[])


def _paired(args: argparse.Namespace) -> int:
    from sic_jax import compilation
    from sic_jax.data.sources import open_source
    from sic_jax.training import config, hardware, resuming
    from sic_jax.training.paired import Experiment, begun

    if "://" in args.workdir:
        raise SicError("the paired experiment needs a local --workdir")
    compilation.keep_freed_memory()
    train.quieten_libraries()
    folder = Path(args.workdir).expanduser()
    settings = config.override(config.load(args.config).config, args.overrides)
    if (earlier := begun(folder)) and earlier.objective == settings.objective:
        settings, _, note = resuming.resumed(earlier, settings, args.overrides, _VARIED)
        if note:
            print(note)
    seeds = range(settings.seed, settings.seed + args.seeds)
    experiment = Experiment(settings, args.lambdas, seeds, folder, args.shared_steps, args.alphas, args.points)
    sources = {name: open_source(name, "test") for name in args.data}
    compilation.enable_cache()
    print(f"Devices: {hardware.describe()}")
    if signal := experiment.train():
        return 128 + signal
    summary = experiment.score(sources)
    header = ["Pictures", "α", "steps", *(f"seed {seed}" for seed in seeds), "mean", "std. dev.", "95 % interval"]
    print("\nBD-rate in PSNR against the plain codec after as many steps; negative is better:")
    rows = [_row(name, each) for name, found in summary.items() for each in found["sweep"]]
    print(text.table([header, *rows], left=1))
    print(f"The curves are in {text.printable(folder / 'summary.json')}, and bd_rate.png beside it draws this table.")
    return 0


def _row(name: str, found: dict[str, Any]) -> list[str]:
    cells = [name, f"{found['alpha']:g}", f"{found['step']:,}"]
    cells += [each.get("problem") or f"{each['bd_rate']:+.2f} %" for each in found["seeds"]]
    cells.append(f"{found['mean']:+.2f} %" if "mean" in found else "-")
    if "margin" not in found:
        return [*cells, "-", "-"]
    low, high = found["mean"] - found["margin"], found["mean"] + found["margin"]
    return [*cells, f"{found['deviation']:.2f}", f"{low:+.2f} to {high:+.2f} %"]

"""`sic train` and `sic export`."""

import argparse
import atexit
import logging
import os
import sys
from collections.abc import Callable
from typing import Any

from sic_jax.cli import arguments, fit, paths, text
from sic_jax.errors import SicError

_BUNDLED = {"bundled:train": ", a few photos", "bundled:digits": ", printed digits", "bundled:scenes": ", drawn shapes"}
# Well above the longest compilation, which counts as part of a step.
_TIMEOUT_SECONDS = 3600


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser(
        "train",
        help="train a model, or resume its training",
        epilog="Any config key is set with --config.KEY=VALUE, such as --config.data.train=FOLDER.",
    )
    parser.add_argument(
        "--config",
        metavar="CONFIG[:PRESET]",
        help="a .py file, or sic, sic_gan, sic_adaptive, regularizer, conditional_mnist or conditional_segmentation "
        "(default: the workdir's own, or else sic)",
    )
    parser.add_argument("--workdir", metavar="DIR", help="a folder or gs:// path (default: runs/CONFIG-PRESET)")
    parser.add_argument(
        "--timeout",
        type=arguments.positive_int,
        metavar="SECONDS",
        help=f"fail if no step finishes for this long (default: {_TIMEOUT_SECONDS} with several processes, else never)",
    )
    arguments.add_plugin(parser)
    hosts = parser.add_argument_group("several processes")
    hosts.add_argument("--distributed", action="store_true", help="find the others through Cloud TPU, GKE or Slurm")
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="or name process 0, with the next two flags")
    hosts.add_argument("--num-processes", type=arguments.positive_int, metavar="N")
    hosts.add_argument("--process-id", type=int, metavar="I")
    parser.set_defaults(run=_train, overrides=[])

    fit.add_commands(commands)

    parser = commands.add_parser("export", help="write a model file from a run's latest checkpoint")
    parser.add_argument("workdir", metavar="WORKDIR")
    parser.add_argument("output", metavar="OUT.safetensors")
    arguments.add_plugin(parser)
    arguments.add_force(parser)
    parser.set_defaults(run=_export)


def _train(args: argparse.Namespace) -> int:
    from sic_jax.training.watchdog import Watchdog

    several = bool(args.distributed or args.coordinator)
    args.timeout = args.timeout or several * _TIMEOUT_SECONDS
    watchdog = Watchdog(args.timeout)
    try:
        signal = _run(args, watchdog.feed)
    except BaseException:
        if several and _joined():
            # At exit JAX would wait for the other processes, while they wait for this one.
            atexit.register(os._exit, 1)
        raise
    finally:
        watchdog.stop()
    return 128 + signal if signal else 0


def _joined() -> bool:
    import jax

    return jax.distributed.is_initialized()


def _run(args: argparse.Namespace, on_progress: Callable[[], None]) -> int:
    from sic_jax import compilation
    from sic_jax.training import config, hardware, resuming, run
    from sic_jax.training.progress import say
    from sic_jax.training.workdir import Workdir

    compilation.keep_freed_memory()
    arguments.load_plugins(args.plugin)
    # Mistakes are reported before waiting for other processes.
    spec, workdir = args.config or "sic", args.workdir
    stored = Workdir(workdir).read_settings() if workdir and not args.config else None
    if stored:
        config.override(stored.to_dict(), args.overrides)
    else:
        choice = config.load(spec)
        config.override(choice.config, args.overrides)
        workdir = workdir or f"runs/{choice.name}-{choice.preset}"
    quieten_libraries()
    _join_processes(args)
    compilation.enable_cache(str(Workdir(workdir).path))

    say(f"Devices: {hardware.describe()}")
    if stored:
        start = resuming.from_workdir(stored, args.overrides)
    else:
        start = resuming.start(choice, args.overrides, Workdir(workdir))
        others = ", ".join(preset for preset in choice.presets if preset != choice.preset)
        base = spec.removesuffix(f":{choice.preset}")
        say(f"Preset:  {choice.preset}" + (f"  (choose with --config={base}:PRESET from {others})" if others else ""))
    data = start.settings.data.train
    say(f"Data:    {data}{_BUNDLED.get(data, '')}  (choose with --config.data.train=FOLDER or tfds:NAME)")
    say(f"Workdir: {workdir}  (choose with --workdir=DIR)")
    if start.note:
        say(start.note)
    return run.train(start.settings, workdir, on_progress, preset=start.preset)


def _export(args: argparse.Namespace) -> None:
    paths.check_output(args.output, args.force, holds=paths.MODEL)
    from sic_jax.codec import model_file
    from sic_jax.training import run

    quieten_libraries()
    arguments.load_plugins(args.plugin)
    model, step = run.export(args.workdir)
    paths.write_output(args.output, model_file.to_bytes(model))
    print(
        f"Wrote {text.printable(args.output)} from step {step}; its fingerprint is {model.fingerprint.hex()}.",
        file=sys.stderr if args.output == "-" else sys.stdout,
    )


def quieten_libraries() -> None:
    """Orbax warns of routine things, and logs a traceback for each error that it also raises."""
    logging.getLogger("absl").setLevel(logging.CRITICAL)


def _join_processes(args: argparse.Namespace) -> None:
    import jax

    # How long a silent process counts as alive, and the others wait for it at the end. These are JAX's defaults.
    waits: dict[str, Any] = {
        "heartbeat_timeout_seconds": min(100, args.timeout),
        "shutdown_timeout_seconds": min(300, args.timeout),
    }
    explicit = (args.coordinator, args.num_processes, args.process_id)
    if explicit != (None, None, None):
        host, _, port = (args.coordinator or "").rpartition(":")
        if None in explicit or not host or not port.isdigit() or not 0 <= args.process_id < args.num_processes:
            raise SicError("give --coordinator HOST:PORT, --num-processes N and --process-id from 0 to N - 1 together")
        # By default the coordinator would listen on every interface, even for a run on this machine alone.
        bind = args.coordinator if host in ("127.0.0.1", "localhost", "[::1]") else None
        jax.distributed.initialize(
            *explicit, cluster_detection_method="deactivate", coordinator_bind_address=bind, **waits
        )
    elif args.distributed:
        try:
            jax.distributed.initialize(**waits)
        except ValueError as error:
            raise SicError(f"--distributed found no cluster ({error}); use --coordinator") from error

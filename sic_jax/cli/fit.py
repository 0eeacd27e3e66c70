"""`sic fit`."""

import argparse
import math
import os
import subprocess
import sys

from sic_jax.cli import arguments
from sic_jax.errors import SicError


def add_commands(commands: arguments.Commands) -> None:
    parser = commands.add_parser(
        "fit",
        help="compile a config for a TPU pod, without one, and say whether it fits",
        epilog="Any config key is set with --config.KEY=VALUE, as for `sic train`.",
    )
    parser.add_argument("--config", default="sic", metavar="CONFIG[:PRESET]", help="as for `sic train`")
    parser.add_argument("--pod", default="v5e-16", help="such as v4-32, v5e-16 (default), v5p-8 or v6e-16")
    parser.add_argument("--slices", type=arguments.positive_int, default=1, metavar="N", help="default: 1")
    parser.add_argument(
        "--after", metavar="CONFIG[:PRESET]", help="the config that will train init_from, if that is yet to be done"
    )
    arguments.add_plugin(parser)
    parser.set_defaults(run=_fit, overrides=[])


def _fit(args: argparse.Namespace) -> int:
    from sic_jax.training.pods import Pod

    pod = Pod.named(args.pod, args.slices)
    pod.require_compiler()
    if "jax" in sys.modules:
        # A notebook's JAX has chosen its devices, and must keep them.
        flags = [f"--{name}={value}" for name in ("config", "pod", "slices", "after") if (value := vars(args)[name])]
        flags += [f"--plugin={plugin}" for plugin in args.plugin]
        program = "import sys; from sic_jax.cli.app import main; sys.exit(main())"
        done = subprocess.run([sys.executable, "-c", program, "fit", *flags, *args.overrides], capture_output=True)
        print(done.stdout.decode(), end="")
        print(done.stderr.decode(), end="", file=sys.stderr)
        return done.returncode
    os.environ.update(pod.environment())
    from sic_jax.training import config, fit

    arguments.load_plugins(args.plugin)
    settings = config.override(config.load(args.config).config, args.overrides)
    parent = fit.blank_model(config.override(config.load(args.after).config, [])) if args.after else None
    devices = pod.devices()
    plan, limit, needed = fit.Plan(settings, devices, parent), devices[0].device_memory_bytes_limit, 0.0
    print(f"Compiling for {len(devices)} chips of {limit / 1e9:.1f} GB. A large step takes minutes.", flush=True)
    refused = False
    for cost in plan.costs():
        needed, refused = max(needed, cost.memory), refused or cost.compiled is None
        memory = f"{cost.memory / 1e9:.2f} GB" if math.isfinite(cost.memory) else "too much"
        work = f", {cost.flops / 1e12:.3g} TFLOP, {cost.moved / 1e9:.3g} GB moved" if cost.compiled else ""
        print(f"{cost.network}: {memory} of memory{work} on each chip", flush=True)
    if refused or needed > limit:
        remedies = " or ".join(plan.remedies(needed, limit)) or "a smaller model"
        raise SicError(f"it does not fit {args.pod}: try {remedies}")
    print(f"It fits {args.pod}, with {(limit - needed) / 1e9:.1f} GB to spare on each chip.")
    return 0

"""How much of this machine's rate for matrix products the `paper` preset reaches, in training and in synthesis.

    python -m benchmarks.efficiency [synthesis] [training]

Operations are those of the products and convolutions in the traced program, two for each multiplication. Element-wise
work counts for nothing. The weights are random.
"""

import argparse
import math
from typing import Any

import jax
import numpy as np
from jax.extend import core

from benchmarks.timing import Timed, in_turns, timed
from benchmarks.training_speed import SIDE, make_trainer, training_step
from sic_jax import Codec, compilation
from sic_jax.codec import families
from sic_jax.contracts.scheme import Latents, Rendering
from sic_jax.models.sic.architecture import SicArchitecture
from sic_jax.models.sic.network import Sic
from sic_jax.training.step import Clock

MATRIX_SIDE = 3072


def operations(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        name, options = equation.primitive.name, equation.params
        if name == "dot_general":
            summed = math.prod(equation.invars[0].aval.shape[axis] for axis in options["dimension_numbers"][0][0])
            total += 2 * equation.outvars[0].aval.size * summed
        elif name == "conv_general_dilated":
            kernel = equation.invars[1].aval
            taps = kernel.size // kernel.shape[options["dimension_numbers"].rhs_spec[0]]
            total += 2 * equation.outvars[0].aval.size * taps // math.prod(options["lhs_dilation"])
        total += sum(map(operations, core.jaxprs_in_params(options)))
    return total


def synthesis() -> tuple[Timed, int]:
    """A 768×512 picture, as the decoder draws it."""
    arch = SicArchitecture()
    codec = Codec(families.networks(arch).export(families.networks(arch).new_params(0)))
    y = np.random.default_rng(0).integers(-2, 3, (32, 48, arch.channels))
    latents = Latents(y, y.astype(np.float32), 0, hyper=np.zeros((32, 48, 2, arch.channels)))
    traced = jax.make_jaxpr(lambda p: Sic(arch).apply({"params": p}, latents.y_hat[None], 16, method="synthesise"))
    run = timed(lambda: codec.scheme.render(latents, Rendering(512, 768, arch.levels, 0, 0.0)))
    return run, operations(traced(codec.model.params).jaxpr)


def training() -> tuple[Timed, int]:
    """A step on one 256×256 crop."""
    trainer = make_trainer("sic:paper")
    batch, clock = {"pixels": np.zeros((1, SIDE, SIDE, 3), np.uint8)}, Clock(np.uint32(0), np.int32(0), np.float32(0))
    traced = trainer.steps[0].trace(trainer.abstract_state()["codec"], {}, trainer.constants, batch, clock)
    return training_step(trainer, 1), operations(traced.jaxpr.jaxpr)


def main() -> None:
    parts = {"synthesis": synthesis, "training": training}
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if "training" in args.parts:
        compilation.keep_freed_memory()
    compilation.enable_cache()
    matrix, product = np.ones((MATRIX_SIDE,) * 2, np.float32), compilation.jit(lambda x: x @ x)
    products = {"XLA": timed(lambda: product(matrix).block_until_ready()), "BLAS": timed(lambda: matrix @ matrix)}
    print("| Work | GFLOP | Seconds | GFLOP/s | The faster of XLA's and BLAS's products, GFLOP/s | Share |")
    for name in args.parts:
        run, count = parts[name]()
        seconds, *others = in_turns({name: run} | products, args.rounds).values()
        rate, best = count / seconds / 1e9, 2 * MATRIX_SIDE**3 / min(others) / 1e9
        print(f"| {name} | {count / 1e9:.0f} | {seconds:.1f} | {rate:.0f} | {best:.0f} | {rate / best:.0%} |")


if __name__ == "__main__":
    main()

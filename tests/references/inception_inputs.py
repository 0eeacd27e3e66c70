"""Random weights and a picture, for checking Inception's wiring. Features from them are not FID's."""

import numpy as np


def random_state(kernel_shapes):
    rng, state = np.random.RandomState(0), {}
    for name, shape in sorted(kernel_shapes.items()):
        state[f"{name}.conv.weight"] = rng.uniform(-1, 1, shape) * np.sqrt(6 / np.prod(shape[1:]))
        for part, middle in (("weight", 1), ("bias", 0), ("running_mean", 0), ("running_var", 1)):
            state[f"{name}.bn.{part}"] = middle + rng.uniform(-0.2, 0.2, shape[0])
    return {name: value.astype(np.float32) for name, value in state.items()}


def picture():
    return np.random.RandomState(1).randint(0, 256, (64, 64, 3), np.uint8).repeat(4, 0).repeat(4, 1)

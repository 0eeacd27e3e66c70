"""Records what tensorflow-compression 2.14.1 computes. Run by `make tfc-fixtures`, in its own environment."""

import sys

import numpy as np
import tensorflow as tf
import tensorflow_compression as tfc


def gaussian(rng):
    scale = np.exp(rng.uniform(np.log(0.11), np.log(60), 400)).astype(np.float32)
    mean = rng.normal(0, 5, 400).astype(np.float32)
    y = (mean + scale * rng.uniform(-4, 4, 400)).astype(np.float32)
    y[::2] = np.round(y[::2])
    inputs = [tf.constant(x, tf.float64) for x in (y, mean, scale)]
    with tf.GradientTape() as tape:
        tape.watch(inputs)
        bits = -tfc.NoisyNormal(loc=inputs[1], scale=inputs[2]).log_prob(inputs[0]) / np.log(2)
    gradients = np.stack(tape.gradient(bits, inputs))
    return {"inputs": np.stack([y, mean, scale]), "bits": bits.numpy(), "gradients": gradients}


def factorized(rng):
    prior = tfc.NoisyDeepFactorized(batch_shape=(5,), num_filters=(3, 3, 3, 3))
    found = {}
    for variable in prior.trainable_variables:
        name = variable.name.split("/")[-1].split(":")[0]
        found[f"start_{name}"] = variable.numpy()
        start = variable.numpy() if name.startswith("matrix") else 0
        variable.assign((start + rng.normal(0, 0.5, variable.shape)).astype(np.float32))
        found[f"param_{name}"] = variable.numpy()
    z = tf.constant(rng.normal(0, 8, (60, 5)), tf.float32)
    with tf.GradientTape() as tape:
        tape.watch(z)
        bits = -prior.log_prob(z) / np.log(2)
    found = {name: value for name, value in found.items() if not name.startswith("start_bias")}
    return found | {"z": z.numpy(), "bits": bits.numpy(), "gradient": tape.gradient(bits, z).numpy()}


def bound(rng):
    x = tf.constant(np.append(rng.normal(0.11, 1, 38), [0.11, 0.11]), tf.float32)
    upstream = tf.constant(np.append(rng.normal(0, 1, 38), [1, -1]), tf.float32)
    with tf.GradientTape() as tape:
        tape.watch(x)
        value = tfc.lower_bound(x, 0.11)
    gradient = tape.gradient(value, x, upstream)
    return {
        "x": x.numpy(),
        "upstream": upstream.numpy(),
        "value": value.numpy(),
        "gradient": gradient.numpy(),
    }


if __name__ == "__main__":
    parts = {part.__name__: part(np.random.default_rng(0)) for part in (gaussian, factorized, bound)}
    np.savez(sys.argv[1], **{f"{part}/{name}": x for part, found in parts.items() for name, x in found.items()})

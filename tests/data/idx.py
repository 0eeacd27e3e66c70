"""Writes IDX files."""

import numpy as np


def idx(values):
    return bytes([0, 0, 8, values.ndim]) + np.array(values.shape, ">u4").tobytes() + values.astype(np.uint8).tobytes()


def write_idx(folder, prefix, pictures, labels):
    (folder / f"{prefix}-images-idx3-ubyte").write_bytes(idx(pictures))
    (folder / f"{prefix}-labels-idx1-ubyte").write_bytes(idx(labels))

"""A decoder written from docs/format.md: plain integers, no constriction, and nothing from sic_jax."""

import bisect
import hashlib
import itertools
import json
import math
import struct
import zlib

import numpy as np
from safetensors import safe_open

MASK = 2**64 - 1


class RangeDecoder:
    def __init__(self, payload):
        self.words = itertools.chain((word for (word,) in struct.iter_unpack("<I", payload)), itertools.repeat(0))
        self.offset, self.range = next(self.words) << 32 | next(self.words), MASK

    def symbol(self, cumulative):
        unit = self.range >> 24
        found = bisect.bisect_right(cumulative, self.offset // unit) - 1
        self.offset -= unit * cumulative[found]
        self.range = unit * (cumulative[found + 1] - cumulative[found])
        if self.range < 2**32:
            self.offset, self.range = self.offset << 32 | next(self.words), self.range << 32
        return found

    def bits(self, count):
        return self.symbol(range(0, 2**24 + 1, 2 ** (24 - count))) if count > 0 else 0

    def batch(self, codings):
        distances = [self.symbol(table) - 31 for table, _, _ in codings]
        escaped = [index for index, distance in enumerate(distances) if distance == 32]
        heads = [divmod(self.bits(6), 2) for _ in escaped]
        lows = [self.bits(min(n, 16)) for n, _ in heads]
        highs = [self.bits(n - 16) for n, _ in heads]
        for index, (n, negative), low, high in zip(escaped, heads, lows, highs, strict=True):
            distances[index] = (2**n + high * 2**16 + low + 31) * (-1 if negative else 1)
        return [(d + centre) * 2**k + self.bits(k) for d, (_, centre, k) in zip(distances, codings, strict=True)]


def running(frequencies):
    return [0, *itertools.accumulate(map(int, frequencies))]


def gaussian_table(s, f):
    scale, mean, spare = 0.11 * 2 ** (s / 8), f / 32 - 0.5, 2**24 - 64
    edges = [round(spare * 0.5 * math.erfc(-(j - 31.5 - mean) / scale / math.sqrt(2))) for j in range(64)]
    counts = [b - a for a, b in itertools.pairwise(edges)]
    return running(count + 1 for count in [*counts, spare - sum(counts)])


def splitmix(x):
    x = (x + 0x9E3779B97F4A7C15) & MASK
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def clip(x):
    return np.clip(x, -(2**27), 2**27)


class SecondDecoder:
    def __init__(self, model_path):
        with safe_open(model_path, "numpy") as file:
            self.arch = json.loads(file.metadata()["sic_jax"])["architecture"]
            names = sorted(name for name in file.keys() if name.startswith("exact/"))  # noqa: SIM118
            stored = {name.removeprefix("exact/"): file.get_tensor(name) for name in names}
        digest = hashlib.sha256(f"{self.arch['hyper_padding']}\n".encode())
        for name, value in stored.items():
            digest.update(f"{name} {'x'.join(map(str, value.shape))}\n".encode() + value.tobytes())
        self.fingerprint = digest.digest()[:8]
        self.tensors = {name: value.astype(np.int64) for name, value in stored.items()}

    def layer(self, name, x):
        weight, bias, shift = (self.tensors[f"{name}/{part}"] for part in ("weight", "bias", "shift"))
        return clip((np.tensordot(x, weight, x.ndim) + bias) >> shift)

    def hyper(self, z):
        x = clip(z * 4096)
        for index in range(3):
            rows, columns = x.shape[:2]
            padded = np.pad(x, ((1, 1), (1, 1), (0, 0)), self.arch["hyper_padding"])
            outputs = {
                (r, c): self.layer(f"hyper/{index}", padded[r : r + 3, c : c + 3]) for r, c in np.ndindex(rows, columns)
            }
            factor = 2 if index < 2 else 1
            x = np.zeros((factor * rows, factor * columns, len(outputs[0, 0]) // factor**2), np.int64)
            for (r, c), out in outputs.items():
                x[factor * r :][:factor, factor * c :][:, :factor] = out.reshape(factor, factor, -1)
            x = np.maximum(x, 0) if index < 2 else x
        return np.split(x, 2, axis=-1)

    def coding(self, scale, mean):
        index = int(np.sum(self.tensors["scale_thresholds"] <= scale))
        k = max(index - 42, 0) // 8
        position = (((int(mean) + 64) >> 7) + 16) >> k
        return gaussian_table(index - 8 * k, position % 32), position >> 5, k

    def chunks(self, data):
        magic, version, _, _, flags, width, height, fingerprint = struct.unpack_from("<4sBBBBII8s", data)
        assert (magic, version, flags, fingerprint) == (b"\x89SIC", 1, 0, self.fingerprint)
        covered, position, payloads = data[:24], 24, []
        while position < len(data):
            length, checksum = struct.unpack_from("<II", data, position)
            payloads.append(data[position + 8 : position + 8 + length // 19])
            covered, position = covered + payloads[-1], position + 8 + length // 19
            assert zlib.crc32(covered) == checksum
        return math.ceil(height / 16), math.ceil(width / 16), payloads

    def latents(self, data, seed):
        """y with details in place of the levels that the file lacks."""
        h, w, (base, *levels) = self.chunks(data)
        decoder = RangeDecoder(base)
        row = [
            (running(f), int(c), 0)
            for f, c in zip(self.tensors["z/frequencies"], self.tensors["z/centres"], strict=True)
        ]
        z = np.array([decoder.batch(row * math.ceil(w / 4)) for _ in range(math.ceil(h / 4))])
        scales, means = self.hyper(z.reshape(len(z), -1, len(row)))

        padded, start = np.zeros((h + 4, w + 4, sum(self.arch["groups"])), np.int64), 0
        y = padded[2:-2, 2:-2]
        for level, (payload, group) in enumerate(zip(levels, self.arch["groups"], strict=False)):
            decoder, own = RangeDecoder(payload), slice(start, start + group)
            for front in range(w + 3 * (h - 1)):
                places = [(r, front - 3 * r) for r in range(h) if 0 <= front - 3 * r < w]
                codings = []
                for r, c in places:
                    window = padded[r : r + 5, c : c + 5, : own.stop].copy()
                    window[2, 2:, own] = window[3:, :, own] = 0
                    if self.arch["magnitudes"]:
                        lengths = np.vectorize(lambda v: int(v).bit_length())(window)
                        window = np.stack([window, lengths], -1).reshape(5, 5, -1)
                    context = self.layer(f"level/{level}/context", clip(window * 4096))
                    x = np.concatenate([scales[r, c, own], means[r, c, own], context])
                    for index in range(3):
                        x = self.layer(f"level/{level}/{index}", x)
                        x = np.maximum(x, x * 655 >> 16) if index < 2 else x
                    codings += map(self.coding, x[:group], x[group:])
                for place, values in zip(places, np.reshape(decoder.batch(codings), (-1, group)), strict=True):
                    y[place][own] = values
            start = own.stop
        for r, c, channel in itertools.product(range(h), range(w), range(start, y.shape[-1])):
            word = splitmix(splitmix(splitmix(splitmix(seed) ^ r) ^ c) ^ channel)
            y[r, c, channel] = self.detail(scales[r, c, channel], int(means[r, c, channel]), word)
        return y

    def detail(self, scale, mean, word):
        if self.arch["sampler"] == "mean":
            return (mean + 2048) >> 12
        if self.arch["sampler"] == "uniform":
            return (mean + (word >> 50) - 8192 + 2048) >> 12
        table, centre, k = self.coding(scale, mean)
        symbol = bisect.bisect_right(table, word >> 40) - 1
        return (centre + (0 if symbol == 63 else symbol - 31)) * 2**k + word % 2**k

"""A decoder written from docs/reference/format.md: plain integers, no constriction, and nothing from sic_jax.

Lossless WebP has a standard of its own, so Pillow reads that.
"""

import bisect
import collections
import hashlib
import io
import itertools
import json
import math
import struct
import zlib

import numpy as np
from PIL import Image
from safetensors import safe_open

from tests.second_passes import SecondPasses

MASK = 2**64 - 1
SPACES = {
    1: ((33759, 15807, -69, 19135, 45367, 2745, 10296, 4363, 51385), None),
    2: ((39960, 20389, 1276, 13453, 41004, 3989, 9777, 4143, 48796), 2.19921875),
    3: ((52279, 18878, 0, 8858, 46653, 1, 2053, 5, 54060), 1.8),
    4: ((44137, 18287, -127, 10857, 44259, 1965, 8195, 2989, 52223), None),
    5: ((44137, 18287, -127, 10857, 44259, 1965, 8195, 2989, 52223), 2.4),
    6: ((28576, 14581, 912, 25239, 46983, 6361, 9375, 3972, 46787), 2.4),
}


class RangeDecoder:
    def __init__(self, payload, after=0):
        self.words = itertools.chain((word for (word,) in struct.iter_unpack("<I", payload)), itertools.repeat(after))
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


class PrefixDecoder:
    def __init__(self, prefix):
        whole = prefix[: len(prefix) // 4 * 4]
        self.both = RangeDecoder(whole), RangeDecoder(whole, 2**32 - 1)

    def symbol(self, cumulative):
        if any(each.offset // (each.range >> 24) >= 2**24 for each in self.both):
            raise EOFError
        low, high = (each.symbol(cumulative) for each in self.both)
        if low != high:
            raise EOFError
        return low


def running(frequencies):
    return [0, *itertools.accumulate(map(int, frequencies))]


def gaussian_table(s, f, logistic=False):
    scale, mean, spare = 0.11 * 2 ** (s / 8), f / 32 - 0.5, 2**24 - 64
    edges = [round(spare * 0.5 * math.erfc(-(j - 31.5 - mean) / scale / math.sqrt(2))) for j in range(64)]
    if logistic:
        edges = [round(spare * (1 + math.tanh((j - 31.5 - mean) / scale)) / 2) for j in range(64)]
    counts = [b - a for a, b in itertools.pairwise(edges)]
    return running(count + 1 for count in [*counts, spare - sum(counts)])


def stage(order, r, c):
    return [c + 3 * r, (r + c) % 2, 0][order]


def batches(order, h, w):
    for t in sorted({stage(order, r, c) for r, c in np.ndindex(h, w)}):
        places = [(r, c) for r, c in np.ndindex(h, w) if stage(order, r, c) == t]
        yield from [places[start : start + 512] for start in range(0, len(places), 512)] if order else [places]


def splitmix(x):
    x = (x + 0x9E3779B97F4A7C15) & MASK
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def clip(x):
    return np.clip(x, -(2**27), 2**27)


bit_length = np.vectorize(lambda value: int(value).bit_length())


def segmentation_map(data, height, width, classes):
    end = 4 + 4 * struct.unpack_from("<I", data)[0]
    decoder, counts, found = RangeDecoder(data[4:end]), collections.defaultdict(lambda: [1, 1]), {}

    def answer(*context):
        no, yes = counts[context]
        result = decoder.symbol([0, 2**24 - 4096 * max(4096 * yes // (no + yes), 1), 2**24])
        counts[context][result] += 2
        return result

    for r, c in np.ndindex(height, width):
        w = found.get((r, c - 1), found.get((r - 1, c), 0))
        n = found.get((r - 1, c), w)
        ne, nw = found.get((r - 1, c + 1), n), found.get((r - 1, c - 1), n)
        for rank, candidate in enumerate(dict.fromkeys([w, n, ne])):
            if answer(w == n, n == ne, w == nw, n == nw, rank):
                found[r, c] = candidate
                break
        else:
            bits = ()
            while 2 ** len(bits) < classes:
                bits += (answer("class", bits),)
            found[r, c] = int("".join(map(str, bits)), 2)
    return np.reshape(list(found.values()), (height, width)), data[end:]


def prefix_symbol(lengths, bits):
    """Takes one word from an iterator over bits."""
    value = first = 0
    for length in itertools.count(1):
        value, first = 2 * value + next(bits), 2 * first
        symbols = np.flatnonzero(lengths == length)
        if value - first < len(symbols):
            return int(symbols[value - first])
        first += len(symbols)
    return None


def crc_16(data, state):
    for byte in data:
        state ^= byte << 8
        for _ in range(8):
            state = (state << 1 ^ 0x1021 * (state >> 15)) & 0xFFFF
    return state


def without_checks(stored, before, state, cut):
    payload = b""
    while len(stored) >= (span := 256 + ((before + len(payload)) >> 5)) + 2:
        state = crc_16(stored[:span], state)
        assert struct.pack("<H", state) == stored[span : span + 2]
        payload, stored = payload + stored[:span], stored[span + 2 :]
    return payload if cut else payload + stored


def doubled(rows):
    last = len(rows) - 1
    return np.array(
        [
            (3 * rows[i >> 1] + rows[min(max((i >> 1) + (1 if i % 2 else -1), 0), last)] + 2) >> 2
            for i in range(2 * last + 2)
        ]
    )


def webp(stream, height, width):
    stream = b"\x2f" + struct.pack("<I", width - 1 + 2**14 * (height - 1)) + stream
    content = b"WEBPVP8L" + struct.pack("<I", len(stream)) + stream + bytes(len(stream) % 2)
    return np.array(Image.open(io.BytesIO(b"RIFF" + struct.pack("<I", len(content)) + content)), int)[..., :3]


class File:
    """The container and its parts."""

    def __init__(self, data):
        magic, version, self.planes, _, self.flags, self.width, self.height, self.fingerprint = struct.unpack_from(
            "<4sBBBBII8s", data
        )
        assert (magic, version) == (b"\x89SIC", 3 if self.flags & 8 else 2 if self.flags else 1)
        assert self.flags < 16
        (self.base, *self.levels), self.partial = self.chunks(data)
        self.parts = self.take_parts() if self.flags & 1 else {}
        self.alpha = self.take_alpha() if self.planes in (2, 4) else None
        self.exif, self.xmp = (zlib.decompress(self.parts[k], -15) if k in self.parts else b"" for k in (128, 129))
        self.dpi = struct.unpack("<2f", self.parts[130]) if 130 in self.parts else None

    def chunks(self, data):
        covered, position, payloads = data[:24], 24, []
        while position + 8 <= len(data):
            length, checksum = struct.unpack_from("<II", data, position)
            stored = payload = data[position + 8 : position + 8 + length // 19]
            cut, divisible = len(stored) < length // 19, self.flags & 4 and len(payloads) > 1
            if divisible:
                payload = without_checks(stored, len(b"".join(payloads[1:])), zlib.crc32(covered) % 2**16, cut)
            covered, position = covered + stored, position + 8 + length // 19
            if cut or (divisible and zlib.crc32(covered) == 2**32 - 1 - checksum):
                return payloads, payload if divisible else b""
            assert zlib.crc32(covered) == checksum
            payloads.append(payload)
        return payloads, b""

    def take_parts(self):
        stream, parts = io.BytesIO(self.base), {}
        while kind := stream.read(1)[0]:
            assert kind in (1, 2) or kind >= 128
            digits = [stream.read(1)[0]]
            while digits[-1] >= 128:
                digits += stream.read(1)
            parts[kind] = stream.read(sum(digit % 128 * 128**place for place, digit in enumerate(digits)))
        self.base = stream.read()
        return parts

    def take_alpha(self):
        if self.flags & 2:
            return np.full((self.height, self.width), 255)
        if 1 not in self.parts:
            differences = (stream := zlib.decompressobj()).decompress(self.base)
            self.base = stream.unused_data
            return np.cumsum(np.reshape(list(differences), (self.height, self.width)), axis=1) % 256
        k = max(self.parts[1][0] - 1, 0)
        plane = webp(self.parts[1][1:], math.ceil(self.height / 2**k), math.ceil(self.width / 2**k))[..., 1]
        for _ in range(k):
            plane = doubled(doubled(plane).T).T
        return plane[: self.height, : self.width]

    def lossless_colours(self):
        stream, colours = io.BytesIO(self.levels[0]), np.zeros((self.height, self.width, 3), int)
        for top, left in itertools.product(range(0, self.height, 4096), range(0, self.width, 4096)):
            tile = colours[top : top + 4096, left : left + 4096]
            tile[:] = webp(stream.read(struct.unpack("<I", stream.read(4))[0]), *tile.shape[:2])
        return colours

    def srgb(self, pixels):
        """The synthesis transform's pixels, converted from the file's colour space."""
        if 2 not in self.parts:
            return pixels
        number, v = self.parts[2][0], pixels / 255
        colorants, gamma = SPACES[number] if number else (struct.unpack("<9i", self.parts[2][1:]), None)
        light = v**gamma if gamma else np.where(v <= 0.04045, v / 12.92, ((v + 0.055) / 1.055) ** 2.4)
        light = np.clip(light @ np.reshape(colorants, (3, 3)) @ np.linalg.inv(np.reshape(SPACES[6][0], (3, 3))), 0, 1)
        return np.rint(255 * np.where(light <= 0.04045 / 12.92, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055))


class SecondDecoder:
    def __init__(self, model_path):
        with safe_open(model_path, "numpy") as file:
            description = json.loads(file.metadata()["sic_jax"])
            self.kind, self.arch, self.side = description["kind"], description["architecture"], None
            names = sorted(name for name in file.keys() if name.startswith("exact/"))  # noqa: SIM118
            stored = {name.removeprefix("exact/"): file.get_tensor(name) for name in names}
        digest = hashlib.sha256(f"{self.arch.get('hyper_padding', '')}\n".encode())
        for name, value in stored.items():
            digest.update(f"{name} {'x'.join(map(str, value.shape))}\n".encode() + value.tobytes())
        self.fingerprint = digest.digest()[:8]
        self.tensors = {name: value.astype(np.int64) for name, value in stored.items()}

    def layer(self, name, x):
        weight, bias, shift = (self.tensors[f"{name}/{part}"] for part in ("weight", "bias", "shift"))
        return clip((np.tensordot(x, weight, x.ndim) + bias) >> shift)

    def hyper(self, z):
        x = clip(z * 4096 + self.tensors.get("z/offsets", 0))
        factors = [1, 2, 1, 2, 1] if self.arch.get("family") == "attention" else [2, 2, 1]
        for index, factor in enumerate([2, 2, 1, 1] if self.kind == "segmentation" else factors):
            if index:
                x = np.maximum(x, x * 655 >> 16 if self.kind == "baseline" else 0)
            if index == 2 and self.kind == "segmentation":
                x = np.dstack([x, self.side_features(*x.shape[:2])])
            rows, columns = x.shape[:2]
            padded = np.pad(x, ((1, 1), (1, 1), (0, 0)), self.arch["hyper_padding"])
            outputs = {
                (r, c): self.layer(f"hyper/{index}", padded[r : r + 3, c : c + 3]) for r, c in np.ndindex(rows, columns)
            }
            x = np.zeros((factor * rows, factor * columns, len(outputs[0, 0]) // factor**2), np.int64)
            for (r, c), out in outputs.items():
                x[factor * r :][:factor, factor * c :][:, :factor] = out.reshape(factor, factor, -1)
        return np.split(x, 2, axis=-1)

    def side_features(self, rows, columns):
        features, (height, width) = np.zeros((rows, columns, 2, 2, self.arch["classes"]), np.int64), self.side.shape
        for r, c, i, j in np.ndindex(math.ceil(height / 2), math.ceil(width / 2), 2, 2):
            features[r, c, i, j, self.side[min(2 * r + i, height - 1), min(2 * c + j, width - 1)]] = 4096
        return features.reshape(rows, columns, -1)

    def coding(self, scale, mean):
        index = int(np.sum(self.tensors["scale_thresholds"] <= scale))
        k = max(index - 42, 0) // 8
        position = (((int(mean) + 64) >> 7) + 16) >> k
        return gaussian_table(index - 8 * k, position % 32, "logistic" in self.tensors), position >> 5, k

    def latents(self, data, seed):
        """y with details in place of the levels that the file lacks."""
        file = File(data)
        assert file.fingerprint == self.fingerprint
        height, width, base, levels = file.height, file.width, file.base, file.levels
        if self.kind == "adaptive":
            decoders = [RangeDecoder(each) for each in levels] + ([PrefixDecoder(file.partial)] if file.partial else [])
            grain, _ = segmentation_map(base, math.ceil(height / 32), math.ceil(width / 32), 16)
            passes = SecondPasses(self.arch, self.tensors, math.ceil(height / 16), math.ceil(width / 16), grain)
            self.shifts = passes.s
            return passes.decode(decoders)
        if self.kind == "label":
            return self.label_code(levels[0])
        if self.kind == "segmentation":
            self.side, base = segmentation_map(base, math.ceil(height / 8), math.ceil(width / 8), self.arch["classes"])
        h, w = math.ceil(height / 16), math.ceil(width / 16)
        if self.kind == "bitplane":
            nothing = np.zeros((h, w, 0), np.int64)
            first, _ = self.gaussian_levels(levels[:1], [13], h, w, nothing, nothing)
            return np.dstack([first, *self.later_levels(first, levels[1:])])
        decoder = RangeDecoder(base)
        row = [
            (running(f), int(c), 0)
            for f, c in zip(self.tensors["z/frequencies"], self.tensors["z/centres"], strict=True)
        ]
        z = np.array([decoder.batch(row * math.ceil(w / 4)) for _ in range(math.ceil(h / 4))])
        scales, means = self.hyper(z.reshape(len(z), -1, len(row)))
        y, start = self.gaussian_levels(levels, self.arch.get("groups") or [self.arch["channels"]], h, w, scales, means)
        for r, c, channel in itertools.product(range(h), range(w), range(start, y.shape[-1])):
            word = splitmix(splitmix(splitmix(splitmix(seed) ^ r) ^ c) ^ channel)
            y[r, c, channel] = self.detail(scales[r, c, channel], int(means[r, c, channel]), word)
        return y

    def gaussian_levels(self, levels, groups, h, w, scales, means):
        """y, and how many of its channels the levels hold."""
        centred = self.kind not in ("sic", "bitplane")
        padded, start = np.zeros((h + 4, w + 4, sum(groups)), np.int64), 0
        y, offsets = padded[2:-2, 2:-2], np.zeros_like(padded)
        for level, (payload, group) in enumerate(zip(levels, groups, strict=False)):
            decoder, own = RangeDecoder(payload), slice(start, start + group)
            order, lean = self.tensors.get("orders", [0] * len(groups))[level], self.arch.get("lean_after", 0)
            for places in batches(order, h, w):
                codings, predicted = [], []
                for r, c in places:
                    x = np.concatenate([scales[r, c, own], means[r, c, own]])
                    if "level/0/context/bias" in self.tensors:
                        window = padded[r : r + 5, c : c + 5, : own.stop].copy()
                        for i, j in np.ndindex(5, 5):
                            window[i, j, own] *= stage(order, r + i - 2, c + j - 2) < stage(order, r, c)
                        if self.arch.get("magnitudes", self.kind == "bitplane"):
                            lengths = bit_length(window)
                            window = np.stack([window, lengths], -1).reshape(5, 5, -1)
                        if lean:
                            kept = [k for k in range(2 * own.stop) if k % 2 or k < 2 * sum(groups[:lean])]
                            window = window[1:4, 1:4, kept]
                        window = clip(window * 4096 + (offsets[r : r + 5, c : c + 5] if centred else 0))
                        x = np.concatenate([x, self.layer(f"level/{level}/context", window)])
                        for index in range(3):
                            x = self.layer(f"level/{level}/{index}", x)
                            x = np.maximum(x, x * 655 >> 16) if index < 2 else x
                    predicted.append(x[group:])
                    codings += map(self.coding, x[:group], x[group:] * (not centred))
                for (r, c), mean in zip(places, predicted, strict=True):
                    offsets[r + 2, c + 2, own] = mean
                for place, values in zip(places, np.reshape(decoder.batch(codings), (-1, group)), strict=True):
                    y[place][own] = values
            start = own.stop
        return y, start

    def later_levels(self, first, payloads):
        """What each later level of bit-plane SIC adds, in 2×2 cells."""
        (h, w, _), entry = first.shape, [i for i, count in enumerate([3, *self.arch["groups"]]) for _ in range(count)]
        q = np.zeros((2 * h, 2 * w, len(entry)), np.int64)
        q[..., :3] = first[..., :12].reshape(h, w, 2, 2, 3).swapaxes(1, 2).reshape(2 * h, 2 * w, 3)
        for index, payload in enumerate(payloads, 1):
            refined = [self.arch["refine"] and (index - k) % 3 == 0 for k in range(len(entry))]
            coded = [k for k, enters in enumerate(entry) if enters == index or (enters < index and refined[k])]
            decoder, tables, before = RangeDecoder(payload), self.flag_tables(index, q, first[..., 12], coded), q.copy()
            for top in range(0, 2 * h, 32):
                places = list(itertools.product(range(top, min(top + 32, 2 * h)), range(2 * w), coded))
                self.flag_batch(decoder, q, places, tables, lambda k, index=index: entry[k] == index)
            yield (q - 2 * before)[..., coded].reshape(h, 2, w, 2, -1).swapaxes(1, 2).reshape(h, w, -1)

    def flag_tables(self, index, q, activity, coded):
        def layer(number, x):
            return np.clip(self.layer(f"{name}/{number}", x), -1024 if number == 3 else 0, 1024)

        name, lengths, tables = f"level/{index}", bit_length(q), {}
        here = np.zeros((*q.shape[:2], self.arch["context_width"]), np.int64)
        for r, c in np.ndindex(q.shape[:2]):
            place = [2 * (r % 2) + c % 2 == k for k in range(4)]
            x = np.array([*lengths[r, c], *place, min(max(activity[r // 2, c // 2], -3), 12)], np.int64)
            here[r, c] = layer(0, 16 * x)
        padded, near = np.pad(here, ((1, 1), (1, 1), (0, 0)), "edge"), np.pad(np.minimum(lengths, 2), 1)[..., 1:-1]
        for r, c in np.ndindex(q.shape[:2]):
            around = layer(1, padded[r : r + 3, c : c + 3])
            x = layer(3, layer(2, np.concatenate([here[r, c], around])))
            for j, k in enumerate(coded):
                sums = near[r, c + 1, k] + near[r + 2, c + 1, k], near[r + 1, c, k] + near[r + 1, c + 2, k]
                logits = x[j] + np.dot(self.tensors[f"{name}/neighbours"][:, j], sums), x[len(coded) + j]
                tables[r, c, k] = [min(max(logit + 192, 0), 384) for logit in logits]
        return tables

    def flag_batch(self, decoder, q, places, tables, entering):
        def flag(table):
            return decoder.symbol([0, 2**24 - int(self.tensors["flag_frequencies"][table]), 2**24])

        size = {p: 2 * abs(q[p]) + flag(tables[p][abs(q[p])] if abs(q[p]) < 2 else 192) for p in places}
        born = [p for p in places if size[p] == 1]
        negative = {p: q[p] < 0 for p in places} | {p: flag(192) for p in born}
        rounds = [[p for p in born if entering(p[2])]]
        for _ in range(15):
            rounds.append([p for p in rounds[-1] if flag(tables[p][1])])
        for longer in rounds[:0:-1]:
            for p in longer:
                size[p] = 2 * size[p] + flag(192)
        for p in places:
            q[p] = -size[p] if negative[p] else size[p]

    def label_code(self, payload):
        bits, code = iter(np.unpackbits(np.frombuffer(payload, np.uint8)).tolist()), ""
        for index in range(math.ceil(self.arch["bits"] / 8)):
            count, lengths = min(self.arch["bits"] - 8 * index, 8), self.tensors[f"lengths/{index}"]
            if index:
                value = prefix_symbol(lengths[self.side], bits)
            else:
                self.side, value = divmod(prefix_symbol(lengths.ravel(), bits), 2**count)
            code += f"{value:0{count}b}"
        return [1 if bit == "1" else -1 for bit in code]

    def detail(self, scale, mean, word):
        if self.arch["sampler"] == "mean":
            return (mean + 2048) >> 12
        if self.arch["sampler"] == "uniform":
            return (mean + (word >> 50) - 8192 + 2048) >> 12
        table, centre, k = self.coding(scale, mean)
        symbol = bisect.bisect_right(table, word >> 40) - 1
        return (centre + (0 if symbol == 63 else symbol - 31)) * 2**k + word % 2**k

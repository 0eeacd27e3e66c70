"""The second decoder's part for adaptive bit-plane SIC, written from docs/reference/format.md."""

import contextlib
import itertools

import numpy as np

SIGNIFICANCE, PREFIX, FIRST_REFINEMENT, LATER_REFINEMENT = range(4)
F = np.array([(-16, -11, -5)[k % 3] for k in range(192)])
R = np.array([40 if k < 3 else 32 if k < 20 else 24 for k in range(192)])


def place(r, c):
    for j in range(4):
        if bits := 2 * (r >> j & 1) + (c >> j & 1):
            return 16 * (np.arange(13) == 3 * j + bits - 1)
    return 16 * (np.arange(13) == 12)


def decision(decoder, f, g=1):
    return decoder.symbol([0, 2**24 - int(f), 2**24 - int(g), 2**24])


class SecondPasses:
    def __init__(self, arch, tensors, h, w, activity):
        self.arch, self.tensors, self.blocks = arch, tensors, list(np.ndindex(2 * h, 2 * w))
        self.activity = activity
        self.s = np.full((2 * h, 2 * w, 192), 17)
        self.m, self.sign = np.zeros_like(self.s), np.ones_like(self.s)

    def decode(self, decoders):
        """One for each level. That of a prefix raises EOFError where it ends."""
        with contextlib.suppress(EOFError):
            for p, decoder in enumerate([decoders[0]] * (self.arch["first_passes"] - 1) + decoders):
                self.one_pass(p, decoder)
        h, w = (size // 2 for size in self.s.shape[:2])
        return (self.sign * self.m * 2**self.s).reshape(h, 2, w, 2, -1).swapaxes(1, 2).reshape(h, w, -1)

    def given(self, r, c):
        return np.append(place(r, c), 8 * self.activity[r >> 2, c >> 2])

    def layer(self, name, p, x):
        weight, bias, shift = (self.tensors[f"{name}/{part}"] for part in ("weight", "bias", "shift"))
        whole, rest = np.divmod(np.tensordot(x, weight[: len(x)], x.ndim) + bias[p], 2**shift)
        return np.clip(whole + (2 * rest + whole % 2 > 2**shift), 0, 255)

    def joined(self, network, p, values):
        """For each block, its results of a network's first two layers."""
        rows, columns, _ = self.s.shape
        t, channels, first = self.arch["steps"][p], self.arch["channels"][p], {}
        for r, c in itertools.product(range(-1, rows + 1), range(-1, columns + 1)):
            inside = 0 <= r < rows and 0 <= c < columns
            n = [int(value).bit_length() for value in self.m[r, c] << self.s[r, c]] if inside else [0] * 192
            sizes = np.maximum(16 * np.minimum(n, 14) - t + F + R, 0)[:channels]
            first[r, c] = self.layer(
                f"{network}_input", p, np.append(self.given(r, c) if inside else [0] * 14, sizes)[:values]
            )
        windows = {(r, c): [[first[r + i, c + j] for j in (-1, 0, 1)] for i in (-1, 0, 1)] for r, c in self.blocks}
        return {b: np.append(first[b], self.layer(f"{network}_around", p, np.array(windows[b]))) for b in self.blocks}

    def one_pass(self, p, decoder):
        usual, a = -((F - self.arch["steps"][p]) // 16), {}
        for block, x in self.joined("policy", p, 78).items():
            x = np.append(self.given(*block), self.layer("policy_mix", p, x))
            x = np.where(self.m[block] == 0, self.layer("policy_zero", p, x), self.layer("policy_known", p, x))
            a[block] = np.maximum(usual + np.minimum(x, 7) - 5, 0)
        for half in range(2):
            batches = {}
            for (r, c), x in self.joined("flags", p, None).items():
                if (r + c) % 2 == half:
                    for index in range(self.arch["context_depth"]):
                        x = self.layer(f"flags_mix_{index}", p, x)
                    e = self.layer("flags_output", p, np.append(self.given(r, c), x)) - 32 - 12 * (a[r, c] - usual)
                    coded = [k for k in range(self.arch["channels"][p]) if a[r, c][k] < self.s[r, c, k]]
                    batches.setdefault(r // 16, []).append({(r, c, k): (a[r, c][k], e[k]) for k in coded})
            for blocks in batches.values():
                self.decisions(decoder, self.still_coded(decoder, blocks))

    def still_coded(self, decoder, blocks):
        skipped, raised = (np.sum(self.tensors["frequencies"][SIGNIFICANCE] < limit) for limit in (2**14, 2**19))
        coded = {}
        for block, yes in zip(blocks, [decision(decoder, 2**14) for _ in blocks], strict=True):
            for i, (a, e) in block.items():
                if self.m[i] or e >= skipped:
                    coded[i] = a, e
                elif yes:
                    coded[i] = a, raised
                else:
                    self.s[i] = a
        return coded

    def decisions(self, decoder, coded):
        def frequency(kind, i):
            return self.tensors["frequencies"][kind, min(max(coded[i][1], 0), 192)]

        def next_bit(i, f):
            self.m[i], self.s[i] = 2 * self.m[i] + (decision(decoder, f) > 0), self.s[i] - 1

        def grow(i, length, sign, may_go_on=True):
            if may_go_on and length < self.s[i]:
                growing.append((i, length, sign))
            else:
                self.m[i], self.s[i], self.sign[i] = 1, length - 1, sign

        growing = []
        for i, (a, _) in coded.items():
            if self.m[i]:
                next_bit(i, frequency(FIRST_REFINEMENT if self.m[i] == 1 else LATER_REFINEMENT, i))
            elif symbol := decision(decoder, frequency(SIGNIFICANCE, i), frequency(SIGNIFICANCE, i) >> 1):
                grow(i, a + 1, -1 if symbol == 2 else 1)
            else:
                self.s[i] = a
        while growing:
            this_round, growing = growing, []
            for i, length, sign in this_round:
                yes = decision(decoder, frequency(PREFIX, i)) > 0
                grow(i, length + yes, sign, yes)
        while this_round := [i for i, (a, _) in coded.items() if self.s[i] > a]:
            for i in this_round:
                next_bit(i, 2**23)

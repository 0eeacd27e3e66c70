"""The CompressAI side of the speed benchmarks. It runs in CompressAI's own environment, and is told what to time.

Each line on standard input is JSON: [verb, model, arguments...]. Each answer is a number of seconds.
"""

import functools
import json
import sys
import time
from typing import Any

import numpy as np
import torch
from compressai.losses import RateDistortionLoss
from compressai.zoo import image_models
from safetensors.torch import save_file

QUALITY = 3
packed: dict[str, Any] = {}


@functools.cache
def network(name: str) -> Any:
    torch.manual_seed(0)
    net = image_models[name](QUALITY).eval()
    net.update()
    return net


@functools.cache
def picture(path: str) -> Any:
    return torch.from_numpy(np.load(path)).permute(2, 0, 1)[None].contiguous() / 255


@functools.cache
def trainer(name: str) -> tuple[Any, Any]:
    net = image_models[name](QUALITY).train()
    return net, torch.optim.Adam([p for key, p in net.named_parameters() if not key.endswith("quantiles")], 1e-4)


def save(name: str, path: str) -> None:
    save_file({key: value.contiguous() for key, value in network(name).state_dict().items()}, path)


def encode(name: str, path: str) -> None:
    with torch.no_grad():
        packed[name] = network(name).compress(picture(path))


def decode(name: str) -> None:
    with torch.no_grad():
        network(name).decompress(packed[name]["strings"], packed[name]["shape"])


def train(name: str, batch_size: int, side: int) -> None:
    """The step of CompressAI's example script, without the small one that fits its quantiles."""
    (net, optimizer), x = trainer(name), torch.rand(batch_size, 3, side, side)
    optimizer.zero_grad()
    RateDistortionLoss(0.0067)(net(x), x)["loss"].backward()
    torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0)
    optimizer.step()


if __name__ == "__main__":
    torch.set_num_threads(int(sys.argv[1]))
    verbs: dict[str, Any] = {"save": save, "encode": encode, "decode": decode, "train": train}
    for line in sys.stdin:
        verb, *arguments = json.loads(line)
        start = time.perf_counter()
        verbs[verb](*arguments)
        print(time.perf_counter() - start, flush=True)

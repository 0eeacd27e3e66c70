"""CompressAI's step for the same hyperprior model, at the same batch and precision."""

from typing import Any

import torch
from compressai.losses import RateDistortionLoss
from compressai.models import MeanScaleHyperprior

from benchmarks.gpu_check.clock import seconds_each
from benchmarks.gpu_check.parts import Bench, Result
from benchmarks.gpu_check.setups import settings_of


def step(bench: Bench) -> Result:
    """That of its example script, without the small one that fits its quantiles, and with PyTorch's usual speed-ups."""
    settings = settings_of("regularizer:tiny" if bench.small else "regularizer:hyperprior")
    device, halved = "cpu" if bench.small else "cuda", settings.compute.dtype == "bfloat16"
    torch.backends.cudnn.benchmark = True
    net = MeanScaleHyperprior(settings.model.width, settings.model.channels).to(
        device, memory_format=torch.channels_last
    )
    for transform in (net.g_a, net.g_s) if halved else ():  # As ours, it keeps the entropy model in float32.
        transform.forward = _in_bfloat16(transform.forward, device)
    optimizer = torch.optim.Adam([p for key, p in net.named_parameters() if not key.endswith("quantiles")], 1e-4)
    loss, side = RateDistortionLoss(settings.loss.lmbda), settings.data.crop_size
    x = torch.rand(settings.batch_size, 3, side, side, device=device).contiguous(memory_format=torch.channels_last)

    def work() -> None:
        optimizer.zero_grad()
        loss(net(x), x)["loss"].backward()
        torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0)
        optimizer.step()

    bench.wait_for_turn()
    work()  # cuDNN chooses its kernels now, with the card to itself.
    each = seconds_each(work, getattr(torch, device).synchronize, 0.2 if bench.small else 2)
    found = {"step_seconds": each, "batch_size": settings.batch_size, "dtype": settings.compute.dtype}
    return found | {"torch": str(torch.__version__)}


def _in_bfloat16(forward: Any, device: str) -> Any:
    def halved(x: Any) -> Any:
        with torch.autocast(device, torch.bfloat16):
            return forward(x).float()

    return halved

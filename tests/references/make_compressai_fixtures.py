"""Records what CompressAI computes: `python tests/references/make_compressai_fixtures.py FOLDER [--full]`.

For each model this writes NAME.safetensors, its state dictionary, and NAME.npz, its outputs. The weights are random,
and disturbed so that none keeps a trivial value. `--full` uses the sizes of quality 3, and adds NAME.pth.tar.
"""

import copy
import sys
from pathlib import Path

import numpy as np
import torch
from compressai.zoo import image_models
from compressai.zoo.image import model_architectures
from PIL import Image
from safetensors.torch import save_file

SMALL = {"mbt2018-mean": (5, 6), "mbt2018": (4, 6), "cheng2020-attn": (4,)}
PHOTO = Path(__file__).parents[2] / "sic_jax/data/photos/eval/chelsea.png"


def disturb(net, x):
    for name, value in net.named_parameters():
        if name.startswith("entropy_bottleneck"):
            value += 0.2 * torch.randn_like(value)
        elif name.endswith(("gamma", "beta")):
            value += 0.3 / len(value) ** 0.5 * torch.randn_like(value)
    # Latents of a few units, with means and scales to match, as in a trained model.
    last_analysis = net.g_a[7 if len(net.g_a) > 7 else 6]
    first_synthesis = net.g_s[2].upsample[0] if len(net.g_s) > 7 else net.g_s[0]
    last_analysis.weight *= 3 / net.g_a(x).std(dim=(2, 3)).mean()
    first_synthesis.weight *= 0.5
    net.h_a[-1].weight *= 2 / net.h_a(net.g_a(x)).std()
    output = getattr(net, "entropy_parameters", net.h_s)[-1]
    output.weight *= 3
    output.bias[: len(output.bias) // 2] += 1 + net.g_a(x).square().mean(dim=(0, 2, 3)).sqrt()


def outputs(net, x):
    # In float64, because at full size PyTorch's own rounding in float32 is as large as the tolerance.
    precise = copy.deepcopy(net).double()
    y = precise.g_a(x.double())
    z = precise.h_a(y)
    print(f"CompressAI's y in float32 is within {(net.g_a(x) - y).abs().max():.2e} of its y in float64")
    forward, packed = precise(x.double()), net.compress(x)
    tensors = {
        "y": y,
        "z": z,
        "y_likelihoods": forward["likelihoods"]["y"],
        "z_likelihoods": forward["likelihoods"]["z"],
        "x_hat": forward["x_hat"],
    }
    decoded = net.decompress(packed["strings"], packed["shape"])["x_hat"]
    arrays = {name: value[0].permute(1, 2, 0).float().numpy() for name, value in tensors.items()}
    arrays["decoded"] = (decoded[0].permute(1, 2, 0) * 255).round().byte().numpy()
    arrays["bytes"] = sum(len(strings[0]) for strings in packed["strings"])
    return arrays | {"parameters": sum(value.numel() for value in net.parameters())}


def main(folder, full):
    folder.mkdir(parents=True, exist_ok=True)
    pixels = np.array(Image.open(PHOTO).convert("RGB"))[: 256 if full else 64, : 384 if full else 128]
    x = torch.from_numpy(pixels).permute(2, 0, 1)[None] / 255
    for name, sizes in SMALL.items():
        torch.manual_seed(0)
        net = (image_models[name](3) if full else model_architectures[name](*sizes)).eval()
        disturb(net, x)
        net.update(force=True)
        found = outputs(net, x)
        found["x_hat"] = found["x_hat"][:: 1 if full else 3]  # An odd step meets every phase of the upsampling.
        np.savez_compressed(folder / f"{name}.npz", **found)
        # The coder's tables are large, and are not imported.
        state = {key: value.contiguous() for key, value in net.state_dict().items() if "quantized_cdf" not in key}
        save_file(state, folder / f"{name}.safetensors")
        if full:
            torch.save({"epoch": 0, "state_dict": net.state_dict()}, folder / f"{name}.pth.tar")


if __name__ == "__main__":
    with torch.no_grad():
        main(Path(sys.argv[1]), "--full" in sys.argv)

"""What the metrics are called: in result files, on axes, and in other people's tables."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple


class Axis(NamedTuple):
    label: str
    higher_is_better: bool


AXES = {
    "psnr": Axis("PSNR (dB)", True),
    "ms_ssim": Axis("MS-SSIM", True),
    "ssimulacra2": Axis("SSIMULACRA2", True),
    "butteraugli": Axis("Butteraugli 3-norm", False),
    "lpips": Axis("LPIPS", False),
    "lpips_vgg": Axis("LPIPS (VGG)", False),
    "dists": Axis("DISTS", False),
    "fid": Axis("FID", False),
    "kid": Axis("KID", False),
    "fd_dinov2": Axis("DINOv2 Fréchet distance", False),
    "kd_dinov2": Axis("DINOv2 kernel distance", False),
    "class_fid": Axis("Per-class FID", False),
    "class_kid": Axis("Per-class KID", False),
    "class_fd_dinov2": Axis("Per-class DINOv2 Fréchet distance", False),
    "class_kd_dinov2": Axis("Per-class DINOv2 kernel distance", False),
    "mse": Axis("MSE", False),
    "accuracy": Axis("Accuracy", True),
    "miou": Axis("mIoU", True),
    "frechet": Axis("Fréchet distance, judge's features", False),
    "class_frechet": Axis("Per-class Fréchet distance, judge's features", False),
}
RATES = {"bpp": "bits per pixel", "payload_bits": "payload bits"}
# The names that CompressAI's files and tools use.
FILE_KEYS = {"psnr": "psnr-rgb", "ms_ssim": "ms-ssim-rgb"}
# After a metric's name: the keys of its standard error, and of a picture's part in a distance between sets.
DEVIATION, PSEUDO_VALUE = "_se", "_pseudo"
IN_LOSS = "* This metric was in the model's loss, which flatters the model."

_OTHER_SPELLINGS = {
    "bpp": "bitsperpixel bitperpixel bitspixel bitpixel bitspx ratebpp bitratebpp bppbitsperpixel ratebitsperpixel",
    "psnr": "psnrdb psnrindb",
    "ms_ssim_db": "msssimdb msssimindb",
    "butteraugli": "butteraugli3",
    "lpips": "lpipsalex lpipsalexnet",
    "lpips_vgg": "lpipsvgg16",
}


def label(metric: str) -> str:
    return AXES[metric].label if metric in AXES else metric


def metric_name(key: str) -> str:
    """Our name for a column or key in any of the formats, whatever its case, spaces and signs."""
    return _SPELLINGS.get(_letters(key)) or key.strip().lower().replace("-", "_").removesuffix("_rgb")


def flattered(loss_metrics: Iterable[str] | None) -> frozenset[str]:
    """The metrics that were in a loss, with MSE and PSNR as one."""
    found = frozenset(loss_metrics or ())
    return found | {"psnr", "mse"} if found & {"psnr", "mse"} else found


def _letters(text: str) -> str:
    return re.sub(r"[\W_]|rgb|(higher|lower)\s*is\s*better", "", unicodedata.normalize("NFKC", text).lower())


_SPELLINGS = {_letters(text): name for name in (*AXES, *RATES) for text in (name, label(name))}
_SPELLINGS |= {text: name for name, texts in _OTHER_SPELLINGS.items() for text in texts.split()}

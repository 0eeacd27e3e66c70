"""What the metrics are called: in result files, on axes, and in other people's tables."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Axis(NamedTuple):
    label: str
    higher_is_better: bool


AXES = {
    "psnr": Axis("PSNR (dB)", True),
    "ms_ssim": Axis("MS-SSIM", True),
    "ssimulacra2": Axis("SSIMULACRA2", True),
    "ssimulacra2_old": Axis("Old SSIMULACRA2", True),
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
# Of result files and saved progress. Version 1 has no mark, and its SSIMULACRA2 is not that of the metric's authors.
VERSION = 2
IN_LOSS = "* This metric was in the model's loss, which flatters the model."

# An MS-SSIM above the first is in dB. One that stays above the second could as well be a percentage.
_MOST_MS_SSIM, _USUAL_MOST_DB = 1.001, 50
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


def in_our_units(name: str, values: np.ndarray) -> tuple[str, np.ndarray]:
    """One curve's column, with MS-SSIM as a fraction. Raises a `ValueError` if its unit is in doubt."""
    if name not in ("ms_ssim", "ms_ssim_db"):
        return name, values
    if name == "ms_ssim" and (values > _USUAL_MOST_DB).any() and not (values <= _USUAL_MOST_DB).any():
        raise ValueError(f"an MS-SSIM of {np.nanmin(values):g} may be in % or in dB; name the unit, as in MS-SSIM (%)")
    in_db = (values > _MOST_MS_SSIM) | (name == "ms_ssim_db")
    return "ms_ssim", np.where(in_db, 1 - 10 ** (-values / 10), values)


def flattered(loss_metrics: Iterable[str] | None) -> frozenset[str]:
    """The metrics that were in a loss, with MSE and PSNR as one."""
    found = frozenset(loss_metrics or ())
    return found.union(*(twins for twins in ({"psnr", "mse"}, {"ssimulacra2", "ssimulacra2_old"}) if found & twins))


def _letters(text: str) -> str:
    return re.sub(r"[\W_]|rgb|(higher|lower)\s*is\s*better", "", unicodedata.normalize("NFKC", text).lower())


_SPELLINGS = {_letters(text): name for name in (*AXES, *RATES) for text in (name, label(name))}
_SPELLINGS |= {text: name for name, texts in _OTHER_SPELLINGS.items() for text in texts.split()}

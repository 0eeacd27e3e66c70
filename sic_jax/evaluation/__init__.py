"""Scoring codecs, and drawing and comparing their curves.

`bd_rate` and `bd_metric` agree with the `pchip` method of the package `bjontegaard`. MS-SSIM is not taken in dB.

**Result files.** `sic eval` writes one JSON file for each curve, which CompressAI's plotting reads too.

| Key | Meaning |
|---|---|
| `name`, `description` | The curve's name; the model's hash, or the encoder's version and settings |
| `results`, `images` | A list of means for each key of the next table; a row for each picture and setting |
| `data`, `origin` | The folder's own name, and a hash of its path |
| `pictures`, `skipped` | A hash of the pixels, which two curves must share to be compared; the names left out |
| `loss_metrics` | The metrics in a model's loss, or null if its file does not say |
| `realism`, `effort`, `patch_size` | Those flags, where they apply to the whole curve |
| `version` | 2. A file without it has the SSIMULACRA2 of an earlier release |

| Key | Meaning |
|---|---|
| `level`, `quality` or `realism` | The setting |
| `bytes`, `bpp` | The whole file |
| `psnr-rgb`, `ms-ssim-rgb`, other metrics' names | The scores, of the sample with seed 0 |
| `kd_dinov2_se`, `kd_dinov2_pseudo` | The standard error; each picture's jackknife pseudo-value |
| `encoding_time`, `decoding_time` | Seconds, without compilation. A model encodes once, for all levels |
| `payload_bits`, `bpp_estimate` | The file without its framing; the float entropy model's estimate of that |
| `diversity` | The mean LPIPS between pairs of samples |
| `idempotence` | The share of latents that encoding the decoded picture gives again; for bit planes, of nonzero ones |

**Labelled pictures.** A conditional model gets a row for each realism. Each picture has its own seed, since one seed
would give a short code only a handful of pictures. A digit's file is nearly all framing, so plot it with
`--rate payload_bits`. `--judge`, which works for any codec, names a model of the preset `classifier` or `segmenter`.

| Key | Meaning |
|---|---|
| `side_bits`, `mse` | The map's part of the payload; the error of pixels in [0, 1] |
| `accuracy`, `miou` | The judge's reading against the truth. `judge` has its score on the originals |
| `frechet` | The Fréchet distance in the judge's features. It is not FID, and compares only under one judge |
| `class_…` | A distance within each class, weighted by its share, as in ConFID. It needs more pictures than features |

`--judge` also takes a Python file, which is run:

    TASK, CLASSES, IGNORED = "segmentation", 12, [11]  # TASK may be "label"

    def predict(rgb):  # uint8 [H, W, 3]
        ...  # Gives classes [H, W] or one label; or those and a vector of features.

**CSV files** are UTF-8, with a row for each point, and the columns `method` (or `codec`), `bpp` and any metrics. The
separator may be a comma, semicolon, tab or bar. Titles, notes and a total are skipped, and an empty cell or `n/a` is
missing. Headers may have units, and MS-SSIM may be in dB or %. A number like `1,234` is read by the decimal mark of the
file's other numbers, and refused if they do not settle it.
"""

from sic_jax.evaluation.bjontegaard import bd_metric, bd_rate

__all__ = ["bd_metric", "bd_rate"]

"""One self-contained HTML page: the curves, the table, and pictures to compare by eye."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from sic_jax.codec.codec import Codec
from sic_jax.coding.bitstream import container
from sic_jax.evaluation import plots
from sic_jax.evaluation.classical import Classical
from sic_jax.evaluation.comparison import Comparison
from sic_jax.evaluation.scoring import Scorer, at_hand
from sic_jax.metrics import quality
from sic_jax.pictures import images
from sic_jax.pictures.picture import MAX_PIXELS

_SAMPLE_SIDE = 192


def example(codec: Codec, rival: Classical, name: str, pixels: np.ndarray, samples: int) -> dict[str, Any]:
    """What the page shows of one picture at each level. A transparent one is laid over grey before it is coded."""
    original = quality.over_grey(pixels)
    data = codec.compress(original)
    decoded, score = codec.decode(data, max_pixels=MAX_PIXELS), Scorer(at_hand(("psnr", "lpips"))).against(original)
    height, width = (min(side, _SAMPLE_SIDE) for side in original.shape[:2])
    middle = decoded.viewed(region=((original.shape[1] - width) // 2, (len(original) - height) // 2, width, height))

    def view(title: str, size: int, pixels: np.ndarray) -> dict[str, str]:
        scores = score(pixels)
        caption = f"{title}: {size:,} bytes, {24 * size / original.size:.3f} bpp, {scores['psnr']:.2f} dB"
        return {
            "uri": _picture_uri(pixels),
            "caption": caption + (f", LPIPS {scores['lpips']:.3f}" if "lpips" in scores else ""),
        }

    levels = []
    for level, size in enumerate(container.parse(data).sizes, 1):
        ours = codec.render(decoded, level)
        members = [ours[middle.view.window], *(codec.render(middle, level, seed) for seed in range(1, samples))]
        rival_file = rival.nearest(original, size)
        levels.append(
            {
                "ours": view(f"Level {level}", size, ours),
                "rival": view(rival.name, len(rival_file), rival.decode(rival_file, original.shape)),
                "samples": [_picture_uri(member) for member in members],
            }
        )
    return {
        "name": name,
        "width": original.shape[1],
        "original": _picture_uri(original),
        "rival": rival.name,
        "levels": levels,
    }


def render(comparison: Comparison, examples: Sequence[dict[str, Any]], max_bpp: float | None = None) -> bytes:
    """The page. Every name passes through the template's escaping, and none reaches its script."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((Path(__file__).parent / "report.html").read_text(encoding="utf-8"))
    header, *rows = comparison.table()
    plot = _uri("image/svg+xml", plots.draw(comparison, ".svg", max_bpp))
    table = {"anchor": comparison.anchor.name, "header": header, "rows": rows, "footnote": comparison.footnote()}
    page = template.render(plot=plot, examples=examples, **table)
    return page.encode("utf-8", "replace")


def _picture_uri(pixels: np.ndarray) -> str:
    return _uri("image/png", images.encode(pixels))


def _uri(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"

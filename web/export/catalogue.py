"""The models' files, and the TypeScript module that lists them with the package's limits and colour spaces."""

import hashlib
import json
from pathlib import Path
from typing import Any

from sic_jax.codec import bundled, options
from sic_jax.contracts.model import Model
from sic_jax.grids import SCALES
from sic_jax.pictures import picture, spaces
from web.export import models


def supported() -> dict[str, Model]:
    """The bundled models that the browser decodes, by name."""
    every = {name: bundled.load(f"{bundled.PREFIX}:{name}") for name in bundled.FINGERPRINTS}
    return {name: model for name, model in every.items() if models.is_supported(model)}


def write(folder: Path) -> None:
    """Writes `catalogue.ts` and `models/`."""
    (folder / "models").mkdir()
    entries, paths = [], {}
    for name, model in supported().items():
        data = models.to_bytes(model)
        # With its content in its name, a cache can keep it for ever.
        paths[name] = f"models/{name}-{hashlib.sha256(data).hexdigest()[:12]}.safetensors"
        (folder / paths[name]).write_bytes(data)
        entries.append({"name": name, "bytes": len(data), **_entry(model)})
    others = {fingerprint: name for name, fingerprint in bundled.FINGERPRINTS.items() if name not in paths}
    limits = {"side": picture.MAX_SIDE, "pixels": picture.MAX_PIXELS, "usualPixels": options.USUAL_MAX_PIXELS}
    named = {number: _space(space) for number, space in spaces.NAMED.items()}
    # Bundlers find a file only through a literal like this one.
    urls = ", ".join(f'"{name}": new URL("./{path}", import.meta.url).href' for name, path in paths.items())
    lines = [
        "// Written by `python -m web.export`.",
        'import type { Limits, ModelEntry, Space } from "../src/catalogue.js";',
        f"export const MODELS: readonly ModelEntry[] = {json.dumps(entries)};",
        f"export const OTHER_MODELS: Partial<Record<string, string>> = {json.dumps(others)};",
        f"export const LIMITS: Limits = {json.dumps(limits)};",
        f"export const SRGB: Space = {json.dumps(_space(spaces.SRGB))};",
        f"export const SPACES: Partial<Record<number, Space>> = {json.dumps(named)};",
        f"export const modelUrls = (): Record<string, string> => ({{ {urls} }});",
    ]
    (folder / "catalogue.ts").write_text("\n".join(lines) + "\n")


def _entry(model: Model) -> dict[str, Any]:
    arch, previews = model.arch, model.arch.kind == "adaptive"
    return {
        "kind": arch.kind,
        "fingerprint": model.fingerprint.hex(),
        "levels": arch.levels,
        "levelsFor": {scale: arch.levels_for(scale) if previews else arch.levels for scale in (1, *SCALES)},
        "previews": previews,
        "hasGenerator": arch.has_generator,
        "usualRealism": arch.usual_realism,
    }


def _space(space: spaces.Space) -> dict[str, Any]:
    return {"name": space.name, "colorants": space.colorants, "gamma": space.gamma}

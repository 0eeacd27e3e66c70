"""Pictures with a class for each pixel: folders, TFDS Cityscapes, or scenes drawn here."""

import functools
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

from sic_jax.data import drawings
from sic_jax.data.cropping import Cropper, random_crop
from sic_jax.data.crops import Crops
from sic_jax.data.stream import Rows
from sic_jax.data.tfds import TfdsSource
from sic_jax.errors import SicError
from sic_jax.pictures import images, label_maps

_SPLITS = {"train": ("train",), "validation": ("val", "validation"), "test": ("test", "val", "validation")}
_DRAWN = {"train": 64, "test": 8}

Pair = tuple[np.ndarray, np.ndarray]


class Scenes:
    """With `short_side`, pictures and maps are rescaled so that their shorter side has that length."""

    def __init__(self, names: list[str], load: Callable[[int], Pair], short_side: int) -> None:
        self._names, self._load, self._short_side = names, load, short_side
        self._last = functools.lru_cache(1)(self.pair)

    def __reduce__(self) -> tuple[type, tuple]:
        return Scenes, (self._names, self._load, self._short_side)

    def __len__(self) -> int:
        return len(self._names)

    def name(self, index: int) -> str:
        return self._names[index]

    def read(self, index: int) -> np.ndarray:
        return self._last(index)[0]

    def truth(self, index: int) -> np.ndarray:
        return self._last(index)[1]

    def pair(self, index: int) -> Pair:
        """uint8 pixels [H, W, 3] and classes [H, W]."""
        pixels, labels = self._load(index)
        height, width = pixels.shape[:2]
        if labels.shape != (height, width):
            raise SicError(
                f"{self.name(index)} is {width}×{height}, but its map is {labels.shape[1]}×{labels.shape[0]}"
            )
        if not self._short_side:
            return pixels, labels
        new_width, new_height = (round(side * self._short_side / min(height, width)) for side in (width, height))
        return (
            np.asarray(Image.fromarray(pixels).resize((new_width, new_height), Image.Resampling.BICUBIC)),
            np.asarray(Image.fromarray(labels).resize((new_width, new_height), Image.Resampling.NEAREST)),
        )


def open_scenes(spec: str, classes: int, split: str, short_side: int = 0) -> Scenes:
    """Opens a folder with images/ and labels/, one with such a folder for each split, TFDS, or `bundled:scenes`."""
    if spec == "bundled:scenes":
        split = "train" if split == "train" else "test"
        drawn = functools.partial(_drawn, split, classes)
        return Scenes([f"scene {index}" for index in range(_DRAWN[split])], drawn, short_side)
    if spec.startswith("tfds:"):
        # Cityscapes keeps the labels of its test split secret.
        source = TfdsSource(spec.removeprefix("tfds:"), "train" if split == "train" else "validation")
        stored = functools.partial(_stored, source, classes)
        return Scenes([source.name(index) for index in range(len(source))], stored, short_side)
    return _open_folder(Path(os.path.expanduser(spec)), classes, split, short_side)


def _open_folder(root: Path, classes: int, split: str, short_side: int) -> Scenes:
    candidates = (root, *(root / name for name in _SPLITS[split]))
    folder = next((path for path in candidates if (path / "images").is_dir() and (path / "labels").is_dir()), None)
    if folder is None:
        raise SicError(f"neither {root} nor {candidates[1]} is a folder with images/ and labels/ in it")
    names = [path.relative_to(folder / "images") for path in images.find(folder / "images")]
    maps = {path.relative_to(folder / "labels").with_suffix(""): path for path in images.find(folder / "labels")}
    load = functools.partial(_from_files, folder, names, maps, classes)
    return Scenes([name.as_posix() for name in names], load, short_side)


def _drawn(split: str, classes: int, index: int) -> Pair:
    pixels, labels = drawings.scene(index, split)
    return pixels, label_maps.read(labels, classes, "bundled:scenes")


def _stored(source: TfdsSource, classes: int, index: int) -> Pair:
    data = source.feature(index, "segmentation_label")
    return source.read(index), label_maps.decode(data, classes, f"the map of {source.name(index)}")


def _from_files(folder: Path, names: list[Path], maps: dict[Path, Path], classes: int, index: int) -> Pair:
    if (path := maps.get(names[index].with_suffix(""))) is None:
        raise SicError(f"{names[index]} has no map of the same name in {folder / 'labels'}")
    return images.read_rgb(folder / "images" / names[index]), label_maps.read(path, classes)


class _SceneCropper(Cropper):
    _source: Scenes

    def _load(self, index: int) -> np.ndarray:
        return np.dstack(self._source.pair(index))

    def _example(self, pixels: np.ndarray, rng: np.random.Generator) -> Rows:
        crop = random_crop(pixels, self._size, 0.0, rng)[:, :: rng.choice((1, -1))]
        return {"pixels": crop[..., :3], "labels": crop[..., 3], "side": label_maps.reduce(crop[..., 3])}


class SceneCrops(Crops):
    """Crops with their maps, half of them mirrored."""

    _cropper_type = _SceneCropper

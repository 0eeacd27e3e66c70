"""`Codec`: pictures to `.sic` bytes and back."""

import contextlib
import dataclasses
import functools
import numbers
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from sic_jax import files
from sic_jax.codec import (
    bundled,
    contents,
    families,
    lossless,
    model_file,
    old_runtimes,
    options,
    runners,
    size_limit,
    views,
)
from sic_jax.codec.side import checked_side
from sic_jax.codec.source import Source
from sic_jax.coding.bitstream import alpha as alpha_plane
from sic_jax.coding.bitstream import container
from sic_jax.coding.runtime import known_answer
from sic_jax.contracts.model import Model
from sic_jax.contracts.scheme import Latents, Rendering, Scheme, Side
from sic_jax.errors import SicError, SicWarning, missing_package
from sic_jax.pictures import images, invisible, metadata, spaces, writing
from sic_jax.pictures.picture import Picture

_MOST_EFFORT = 20


@dataclasses.dataclass(frozen=True, eq=False)
class Decoded:
    """All that a file holds, from which any of its levels and samples can be rendered."""

    header: container.Header
    level: int
    latents: Latents
    alpha: np.ndarray | None
    space: spaces.Space
    metadata: metadata.Metadata
    scheme: Scheme  # The one that read it.
    view: views.View
    realism: float | None  # The default that the file asks for.

    def viewed(self, scale: int = 1, region: views.Region | None = None) -> "Decoded":
        """For what was decoded at a scale of 1: the same levels, to be rendered at a scale or in a region."""
        return dataclasses.replace(self, view=views.checked(self.header.width, self.header.height, scale, region))


class Codec:
    """A trained model, ready to compress and decompress. Make one with `Codec.load`.

    Its public names are `load`, `levels`, `compress`, `decompress`, `decompress_to`, `decode_latents`,
    `decode_side` and `bit_map`. The others serve the commands and the evaluator, and may change.
    """

    def __init__(self, model: Model, *, with_bundled: bool = False, workdir: Path | None = None) -> None:
        """`with_bundled` also lets it decode the files of every bundled model, and `workdir` of its earlier ones."""
        self.model, self._with_bundled, self._workdir = model, with_bundled, workdir
        self._others: dict[bytes, Codec] = {}
        scheme = families.kind(model.arch.kind).scheme
        if scheme is None:
            raise SicError("this model is a classifier or a segmenter, not a codec; it is for `sic eval --judge`")
        self._runner = runners.Runner(model)
        self.scheme = scheme(model.arch, model.exact, self._runner)
        self._readers = old_runtimes.Readers(model, self.scheme)

    @classmethod
    def load(cls, path: files.PathLike | None = None) -> Self:
        """Opens a `model.safetensors` file, a training run's workdir, or `bundled:NAME`.

        Without a path, it compresses with the default bundled model, and decodes with the one that a file names.
        A workdir compresses with its newest model, and also decodes the files of its earlier ones.
        """
        if path is None:
            return cls(bundled.load(), with_bundled=True)
        if isinstance(path, str) and bundled.names_one(path):
            return cls(bundled.load(path))
        return cls(model_file.load(path), workdir=Path(path).absolute() if Path(path).is_dir() else None)

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can be sent to a worker process."""
        return functools.partial(type(self), with_bundled=self._with_bundled, workdir=self._workdir), (self.model,)

    @property
    def levels(self) -> int:
        """How many levels a whole file has."""
        return self.model.arch.levels

    def compress(
        self,
        image: images.ImageLike | Picture,
        level: int | None = None,
        *,
        bpp: float | None = None,
        max_bytes: int | None = None,
        quality: float | None = None,
        lossless: options.Lossless = False,
        frame: int | None = None,
        label: int | None = None,
        segmentation: images.ImageLike | None = None,
        keep_metadata: bool = False,
        effort: int = 0,
        realism: float | None = None,
    ) -> bytes:
        """Codes a uint8 array, a PIL image, a path or a picture file's bytes up to `level`; every level by default.

        The result for a level is a prefix of the result for the next. In place of a level, give one of these:

        - `bpp` or `max_bytes`: the file holds what fits in that many bits a pixel, or bytes.
        - `quality`: it ends where SSIMULACRA2 reaches that score. 50 is fair, 70 high, and 90 visually lossless.
          This needs the full install.
        - `lossless=True`: it holds the 8-bit pixels exactly, except for colours under an alpha of 0.

        `lossless="auto"` goes with any size, and gives the lossless file if that is no larger.

        A conditional model needs the picture's `label`, or its `segmentation`: a map of class numbers, at the
        picture's size or an eighth of it. The colour space is always kept. EXIF, XMP and the resolution are kept
        only with `keep_metadata`, but the resolution of pixels that are not square always is. A file with several pages
        or frames needs a `frame`, counted from 1.

        An `effort` from 1 to 20 searches for that many rounds for a file that suits its last level better. Such a file
        is no prefix of another level's, and needs the full install.

        A `realism` becomes the file's default in `decompress`, and so is the one at which it reaches a `quality`.
        """
        from sic_jax.pictures import reading  # Decompressing starts sooner without it.

        options.check_sizes(level, bpp, max_bytes, quality, lossless)
        if level is not None:
            container.check_level(level, self.levels)
        self.check_effort(effort)
        self.check_realism(realism)
        only_lossless = lossless and lossless != "auto"
        if only_lossless and (effort or any(each is not None for each in (realism, label, segmentation))):
            raise SicError("a lossless file uses no model, so it takes no effort, realism, label or segmentation")
        if isinstance(image, Picture) and frame is not None:
            raise SicError("a picture that is already read has no frames to choose from")
        picture = image if isinstance(image, Picture) else reading.read(image, frame=frame)
        source = Source(picture, keep_metadata, realism)
        if only_lossless:
            return source.lossless_file()
        height, width = picture.pixels.shape[:2]
        side = checked_side(self.model.arch, label, segmentation, height, width)
        known_answer.check()
        rgb = source.filled()

        def coded(effort: int, aim: int) -> bytes:
            chunks = self.scheme.search(rgb, aim, effort) if effort else self.scheme.encode(rgb, side)
            return source.file(self.model, self.scheme.divisible, chunks, level)

        if bpp is not None:
            max_bytes = int(min(float(bpp) * height * width / 8, 2**62))
        if quality is not None:
            data = _cut_file(coded, self._quality_cut(picture, quality), effort)
        elif max_bytes is not None:
            data = _cut_file(coded, functools.partial(size_limit.fit, max_bytes=int(max_bytes)), effort)
        else:
            data = coded(effort, level or self.levels)
        # A lossless file could not hold the side information.
        return source.lossless_if_no_larger(data) if lossless and side is None else data

    def decompress(
        self,
        data: bytes,
        level: int | None = None,
        seed: int = 0,
        *,
        realism: float | None = None,
        scale: int = 1,
        region: views.Region | None = None,
        max_pixels: int | None = None,
    ) -> np.ndarray:
        """Returns sRGB as uint8 [H, W] or [H, W, C], from the first `level` levels or from all whole ones.

        `seed` picks the details that stand in for the levels that are not used, or a generative decoder's noise.
        `realism` blends a faithful decoder, at 0, with a generative one, at 1. Its default is the file's choice, or
        else the model's. A lossless file gives the same picture whatever these three are.

        A `scale` of 2, 4 or 8 gives a picture of ⌈H/scale⌉ × ⌈W/scale⌉. photo-2 then reads only its first levels, and
        adds no texture. A `region` is (left, top, width, height) in the whole picture's pixels, and gives that part:
        ⌈height/scale⌉ × ⌈width/scale⌉ of the scaled picture, from the pixel that holds its top left corner.

        A picture of more than `max_pixels` is refused before any work is done. The default is 120 million.
        """
        decoded = self.decode(data, level, scale=scale, region=region, max_pixels=max_pixels)
        return self.render(decoded, seed=seed, realism=realism)

    def decompress_to(
        self,
        data: bytes,
        path: files.PathLike,
        level: int | None = None,
        seed: int = 0,
        *,
        realism: float | None = None,
        scale: int = 1,
        region: views.Region | None = None,
        max_pixels: int | None = None,
    ) -> None:
        """Like `decompress`, and writes a picture file with the colour space and the metadata that `data` holds."""
        suffix = writing.check_suffix(Path(path).suffix or ".png")
        decoded = self.decode(data, level, scale=scale, region=region, max_pixels=max_pixels)
        files.write_bytes(path, writing.encode(self.picture_to_write(decoded, seed, realism=realism), suffix))

    def decode_latents(self, data: bytes, *, max_pixels: int | None = None) -> np.ndarray:
        """Returns the int32 latents y that the file holds: [⌈H/16⌉, ⌈W/16⌉, channels], or a digit's code of ±1."""
        if (decoded := self.decode(data, max_pixels=max_pixels)).header.lossless:
            raise SicError("the file is lossless, so it holds pixels and no latents")
        return decoded.latents.stored()

    def decode_side(self, data: bytes, *, max_pixels: int | None = None) -> Side:
        """Returns the file's label, its map as uint8 [⌈H/8⌉, ⌈W/8⌉], or None if the model sends neither."""
        return self.decode(data, max_pixels=max_pixels).latents.side

    def bit_map(self, data: bytes, *, max_pixels: int | None = None) -> np.ndarray:
        """Returns float [⌈H/16⌉, ⌈W/16⌉]: the bits that the file spends at each place.

        Their sum is the payload, without alpha, metadata and the few bytes that frame and end each level.
        """
        if (decoded := self.decode(data, max_pixels=max_pixels)).header.lossless:
            raise SicError("the file is lossless, so no model can say where its bits went")
        header, file = decoded.header, alpha_plane.split(container.parse(data))[1]
        return decoded.scheme.bit_map_of_start(file.base, file.levels, file.partial, header.height, header.width)

    def open_ahead(self, data: bytes, scale: int, realism: float | None) -> None:
        """Internal: before `decode`, lets another core prepare for the first `render`."""
        if not (file := container.parse(data, 1)).header.lossless:
            owner = self._codec_for(file.header)
            choices = realism, contents.realism(file), owner.model.arch.usual_realism
            known_answer.check()  # It would wait for the other graph.
            owner._runner.open_ahead(owner.scheme.program_for(scale, next(x for x in choices if x is not None)))

    def decode(
        self,
        data: bytes,
        level: int | None = None,
        *,
        scale: int = 1,
        region: views.Region | None = None,
        max_pixels: int | None = None,
    ) -> Decoded:
        """Internal: the exact half of `decompress`. It leaves out the levels that the scale has no use for."""
        parsed = container.parse(data, level)
        header = parsed.header
        owner = None if header.lossless else self._codec_for(header)
        images.check_size(header.width, header.height, "the file's picture")
        options.check_pixels(header.width, header.height, max_pixels)
        view = views.checked(header.width, header.height, scale, region)
        container.warn_if_cut(parsed)
        space, kept = contents.from_parts(header, parsed.parts)
        realism = contents.realism(parsed)
        read_alpha, parsed = alpha_plane.split(parsed)
        scheme: Scheme = lossless.SCHEME
        if owner is None:
            latents = scheme.decode(parsed.base, parsed.levels, header.height, header.width)
        else:
            known_answer.check()
            if (needed := owner.scheme.levels_for(view.scale)) <= len(parsed.levels):
                parsed = dataclasses.replace(parsed, levels=parsed.levels[:needed], partial=b"")
            latents, scheme = owner._readers.read(parsed, view.scale > 1, whole=data)
        return Decoded(header, len(parsed.levels), latents, read_alpha(), space, kept, scheme, view, realism)

    def render(
        self, decoded: Decoded, level: int | None = None, seed: int = 0, *, realism: float | None = None
    ) -> np.ndarray:
        """Internal: the float half of `decompress`, one member of the synset."""
        return self.picture(decoded, level, seed, realism=realism).srgb()

    def picture(
        self, decoded: Decoded, level: int | None = None, seed: int = 0, *, realism: float | None = None
    ) -> Picture:
        """Internal: like `render`, in the file's own colour space."""
        level = decoded.level if level is None else level
        container.check_level(level, decoded.level)
        if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**64:
            raise SicError(f"the seed must be a whole number from 0 to 2^64 - 1, got {seed!r}")
        header = decoded.header
        wanted = Rendering(header.height, header.width, level, int(seed), self.check_realism(realism, decoded))
        pixels = views.pixels(decoded.scheme, decoded.latents, wanted, decoded.view, header.planes <= 2, decoded.alpha)
        return Picture(pixels, decoded.space, decoded.metadata)

    def picture_to_write(self, decoded: Decoded, seed: int = 0, *, realism: float | None = None) -> Picture:
        """Internal: like `picture`, with nothing hidden under an alpha of 0.

        The first release coded the colours there. It wrote no divisible or lossless files.
        """
        picture, header = self.picture(decoded, seed=seed, realism=realism), decoded.header
        if decoded.alpha is None or header.divisible or header.lossless:
            return picture
        alpha = picture.pixels[..., -1]
        colours = invisible.filled(images.split_alpha(picture.pixels)[0], alpha > 0)[..., : header.planes - 1]
        return dataclasses.replace(picture, pixels=np.dstack([colours, alpha]))

    def _quality_cut(self, picture: Picture, quality: float) -> Callable[[bytes], bytes]:
        try:
            from sic_jax.codec import quality_limit
        except ModuleNotFoundError as error:
            raise missing_package(error) from error
        return lambda data: quality_limit.fit(self, data, picture.srgb(), quality)

    def _codec_for(self, header: container.Header) -> "Codec":
        if (header.fingerprint, header.levels) == (self.model.fingerprint, self.levels):
            return self
        other = self._others.get(header.fingerprint)
        if other is None and (model := self._other_model(header.fingerprint)):
            other = self._others[header.fingerprint] = Codec(model)
        if other and other.levels == header.levels:
            return other
        if other is None and bundled.find(header.fingerprint):
            advice = "that one is bundled, so name no model"
        else:
            advice = (
                "name that model's file with --model (and its --plugin, if it has one) or in Codec.load, "
                "or upgrade sic_jax if a newer one bundles it"
            )
        raise SicError(
            f"the file was made with another model: it needs {header.fingerprint.hex()}, "
            f"and this one is {self.model.fingerprint.hex()}; {advice}"
        )

    def _other_model(self, fingerprint: bytes) -> Model | None:
        if self._workdir:
            return model_file.earlier(self._workdir, fingerprint)
        return bundled.find(fingerprint) if self._with_bundled else None

    def is_random(self, decoded: Decoded, realism: float) -> bool:
        """Internal: whether the seed affects the picture."""
        previewed = decoded.view.scale > 1 and decoded.scheme.previews
        return not previewed and decoded.scheme.is_random(decoded.level, realism)

    def check_effort(self, effort: int) -> None:
        """Internal."""
        if not isinstance(effort, int | np.integer) or not 0 <= effort <= _MOST_EFFORT:
            raise SicError(f"the effort must be a whole number from 0 to {_MOST_EFFORT}, got {effort!r}")
        if effort and not self.scheme.searches:
            raise SicError(f"the effort must be 0: a model of the kind {self.model.arch.kind} has no search")

    def check_realism(self, realism: float | None, decoded: Decoded | None = None) -> float:
        """Internal: the realism that `decompress` would use, for this file or for one of this model's own."""
        arch = self.model.arch if decoded is None else decoded.scheme.arch
        if realism is None:
            # A model with no generator can share its fingerprint, and so its files, with one that has it.
            chosen = decoded.realism if decoded and arch.has_generator else None
            return arch.usual_realism if chosen is None else chosen
        if not isinstance(realism, numbers.Real) or not 0 <= float(realism) <= 1:
            raise SicError(f"the realism must be a number from 0 to 1, got {realism!r}")
        if realism and not arch.has_generator and not (decoded and decoded.header.lossless):
            raise SicError("the realism must be 0: this model has no second, generative decoder to blend with")
        return float(realism)


def _cut_file(coded: Callable[[int, int], bytes], cut: Callable[[bytes], bytes], effort: int) -> bytes:
    """`coded` takes an effort and the level that it aims at. A plain file shows which level the cut falls near."""
    whole = coded(0, 0)
    plain = cut(whole)
    if not effort:
        return plain
    searched = coded(effort, size_limit.nearest_level(whole, plain))
    # The plain file has given any warnings. It also serves if a searched level 1 no longer fits.
    with warnings.catch_warnings(action="ignore", category=SicWarning), contextlib.suppress(SicError):
        return cut(searched)
    return plain

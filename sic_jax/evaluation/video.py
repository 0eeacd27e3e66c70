"""HEVC and VVC as picture codecs: one intra frame, through ffmpeg."""

import contextlib
import dataclasses
import functools
import shutil
import subprocess
from collections.abc import Iterator

import numpy as np

from sic_jax.errors import SicError

# To full-range BT.601, as in BPG and JPEG. ffmpeg's own conversion at 8 bits leaves a green cast.
_LUMA = np.array([0.299, 0.587, 0.114])
_TO_YUV = np.stack([_LUMA, ([0, 0, 1] - _LUMA) / 1.772, ([1, 0, 0] - _LUMA) / 1.402])
_RESAMPLING = "-sws_flags lanczos+accurate_rnd"
_SMALLEST_SIDE = 32


@dataclasses.dataclass(frozen=True)
class VideoEncoder:
    """Its files are bare streams, with one quantiser step for the whole picture. `arguments` are ffmpeg's."""

    encoder: str
    stream: str
    chroma: int  # 444 or 420.
    bits: int
    arguments: str

    def library(self, name: str) -> str:
        return f"ffmpeg {_ask(self._program(name), '-version').split()[2]}, {self.encoder}"

    def options(self, quality: float) -> str:
        return f"{self._format(self.chroma)} -c:v {self.encoder} -qp {round(51 - 0.42 * quality)} {self.arguments}"

    def encode(self, pixels: np.ndarray, quality: float) -> bytes:
        height, width = _padded(pixels.shape)
        pixels = np.pad(pixels, [(0, height - len(pixels)), (0, width - pixels.shape[1]), (0, 0)], "edge")
        planes = _TO_YUV @ pixels.reshape(-1, 3).T * (self._peak / 255) + self._zeros
        samples = np.clip(np.rint(planes), 0, self._peak).astype(self._dtype)
        source = f"-f rawvideo {self._format(444)} -s {width}x{height} -i pipe:0"
        return self._run(f"{source} {_RESAMPLING} {self.options(quality)} -f {self.stream}", samples.tobytes())

    def decode(self, data: bytes, shape: tuple[int, ...]) -> np.ndarray:
        samples = self._run(f"-f {self.stream} -i pipe:0 {_RESAMPLING} {self._format(444)} -f rawvideo", data)
        planes = (np.frombuffer(samples, self._dtype).reshape(3, -1) - self._zeros) * (255 / self._peak)
        pixels = np.clip(np.rint(planes.T @ np.linalg.inv(_TO_YUV).T), 0, 255).reshape(*_padded(shape), 3)
        return pixels[: shape[0], : shape[1]].astype(np.uint8)

    @property
    def _peak(self) -> int:
        return 2**self.bits - 1

    @property
    def _zeros(self) -> np.ndarray:
        return np.array([[0], [1], [1]]) << (self.bits - 1)

    @property
    def _dtype(self) -> str:
        return "u1" if self.bits == 8 else "<u2"

    def _format(self, chroma: int) -> str:
        return f"-pix_fmt yuv{chroma}p" + ("" if self.bits == 8 else f"{self.bits}le")

    def _program(self, name: str) -> str:
        for program in _programs():
            if f" {self.encoder} " in _ask(program, "-encoders"):
                return program
        raise SicError(
            f"{name} needs an ffmpeg with {self.encoder}: put one on the PATH, or pip install --upgrade imageio-ffmpeg"
        )

    def _run(self, arguments: str, data: bytes) -> bytes:
        command = [self._program(self.stream), "-v", "error", *arguments.split(), "pipe:1"]
        done = subprocess.run(command, input=data, capture_output=True, check=False)
        if done.returncode or not done.stdout:
            raise OSError(done.stderr.decode(errors="replace").strip().partition("\n")[0] or "ffmpeg failed")
        return done.stdout


def _padded(shape: tuple[int, ...]) -> list[int]:
    """The encoders take neither odd nor tiny sides."""
    return [max(side + side % 2, _SMALLEST_SIDE) for side in shape[:2]]


def _programs() -> Iterator[str]:
    """The system's ffmpeg, and then that of the `rivals` extra, since few systems build theirs with VVenC."""
    if own := shutil.which("ffmpeg"):
        yield own
    with contextlib.suppress(ImportError, RuntimeError):
        import imageio_ffmpeg

        yield imageio_ffmpeg.get_ffmpeg_exe()


@functools.cache
def _ask(program: str, question: str) -> str:
    command = [program, "-hide_banner", question]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False).stdout

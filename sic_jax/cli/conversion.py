"""What the commands that turn one file into another share: what may be replaced, what is done, and the writing."""

import abc
import argparse
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sic_jax import files
from sic_jax.cli import arguments, ledger, paths, progress, text
from sic_jax.cli.paths import Name
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicError

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec

# These leave an output's bytes alone, or name a file whose content counts instead. Any other flag counts.
_NOT_IN_RECIPE = {
    *("run", "standalone", "force", "skip_existing", "jobs", "max_pixels"),
    *("input", "output", "model", "segmentation", "side"),
}


class Remark(NamedTuple):
    """Something to tell about a file. A folder's summary tells it once, for all the files that it is true of."""

    kind: str  # As for `text.report`.
    template: str  # With {whose}, and perhaps {details}.
    details: tuple[str, ...] = ()

    def report(self, whose: Name) -> None:
        text.report(self.kind, self.template.format(whose=whose, details=", ".join(self.details)))


class Made(NamedTuple):
    contents: list[bytes]  # One for each output.
    remarks: Sequence[Remark] = ()


class Result(NamedTuple):
    """A file's conversion, of which nothing is written yet."""

    before: int  # The input's bytes.
    contents: dict[Name, bytes]  # Empty if the outputs were already done.
    remarks: Sequence[Remark] = ()
    entries: Sequence[bytes] = ()  # For the ledger.


class Conversion(abc.ABC):
    """One command with its flags, for any number of files."""

    holds: paths.Content | None = None  # None for pictures.
    keeps_time = True
    uses_every_core = False

    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args

    def __reduce__(self) -> tuple[Any, ...]:
        """A spawned worker loads the model for itself."""
        return type(self), (self.args,)

    @functools.cached_property
    def codec(self) -> "Codec":
        return arguments.load_codec(self.args.model, self.args.plugin)

    @abc.abstractmethod
    def make(self, source: Name, data: bytes, outputs: Sequence[Name]) -> Made:
        """Codes the content of `source`."""

    def pixels(self, data: bytes) -> float:
        """How large an input's picture is, by its header."""
        header = container.parse_header(data)
        return header.width * header.height

    def sources(self, source: Name) -> list[Name]:
        """An input, then any other file that goes into its outputs."""
        return [source]

    def outputs(self, output: Name) -> list[Name]:
        """The files that are written for an output's name."""
        return [output]

    def check(self, source: Name, data: bytes) -> None:  # noqa: B027
        """Refuses an input before the model is loaded."""

    def run(self, source: Name, output: Name) -> None:
        """The whole command, for one file."""
        with progress.of_one_picture():
            result = self.prepare(source, output)
        assert result
        self.write(source, result)
        for remark in result.remarks:
            remark.report(source)

    def prepare(self, source: Name, output: Name, most_pixels: int | None = None) -> Result | None:
        """Writes nothing, so it may run in any process. Gives None for a picture of more than `most_pixels`."""
        sources, outputs = self.sources(source), self.outputs(output)
        model = [self.args.model, Path(self.args.model, "model.safetensors")] if self.args.model else []
        for name in outputs:
            paths.check_output(name, True, [*sources, *model], self.holds)
        data = paths.read_input(source)
        self.check(source, data)
        origin = ledger.entry(data, *map(files.read_bytes, sources[1:]))
        skipping, force = getattr(self.args, "skip_existing", False), self.args.force
        old = {name: files.read_bytes(name) for name in outputs if paths.is_file(name) and (skipping or not force)}
        if not skipping:
            for name, content in old.items():
                raise self._refusal(source, origin, name, content, "exists")
        elif len(old) == len(outputs) and all(map(ledger.has, self._with_flags(origin, old))):
            return Result(len(data), {})
        if most_pixels and self.pixels(data) > most_pixels:
            return None

        made = self.make(source, data, outputs)
        new = dict(zip(outputs, made.contents, strict=True))
        entries = [*self._with_flags(origin, new), *(ledger.entry(origin, content) for content in made.contents)]
        if old == new:
            return Result(len(data), {}, (), entries)
        for name, content in old.items():
            if content != new[name] and not force:
                raise self._refusal(
                    source, origin, name, content, f"exists, but is not what these flags make of {source}"
                )
        return Result(len(data), new, made.remarks, entries)

    def write(self, source: Name, result: Result) -> None:
        for name, content in result.contents.items():
            paths.write_output(name, content, self.sources(source), keep_time=self.keeps_time)
        if self.args.output != "-":
            for entry in result.entries:
                ledger.add(entry)

    def _with_flags(self, origin: bytes, contents: dict[Name, bytes]) -> list[bytes]:
        """The ledger's entries which say that this input, with these flags, made these outputs."""
        return [
            ledger.entry(origin, self._recipe, os.fsencode(f"{index}{os.path.splitext(name)[1]}"), content)
            for index, (name, content) in enumerate(contents.items())
        ]

    @functools.cached_property
    def _recipe(self) -> bytes:
        from sic_jax.contracts.model import digest

        # Flags that were not given are left out, so that a later version's new flag undoes nothing.
        given = {key: value for key, value in vars(self.args).items() if value is not None and value is not False}
        flags = repr([type(self).__name__, *sorted(item for item in given.items() if item[0] not in _NOT_IN_RECIPE)])
        if not self.args.model:
            return digest(flags, {})
        return digest(f"{flags} {self.codec.model.arch!r}", self.codec.model.tensors)

    def _refusal(self, source: Name, origin: bytes, name: Name, content: bytes, fact: str) -> SicError:
        """Advises --force only where it loses nothing: for a file that is empty, or was made from this input."""
        from sic_jax.pictures import kinds

        if content and not ledger.has(ledger.entry(origin, content)):
            if self.holds:
                risk = "It may be the only copy of another picture, which --force would destroy"
                return SicError(f"{name} {fact}. {risk}: name another output")
            if kinds.of_data(content).kind is not kinds.Kind.OTHER:
                return SicError(f"{name} {fact}. It may be the original of {source}: name another output")
        return SicError(f"{name} {fact}; add --force to replace it")


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Those of a command that also takes a folder."""
    arguments.add_force(parser)
    parser.add_argument(
        "--skip-existing", action="store_true", help="skip an output that this input made with these flags"
    )
    parser.add_argument(
        "-j",
        "--jobs",
        type=arguments.positive_int,
        metavar="N",
        help="for a folder: use N cores (default: all, up to 16)",
    )

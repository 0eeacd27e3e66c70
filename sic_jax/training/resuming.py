"""Which settings a command trains with: a run that has begun keeps its own, and only flags change them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sic_jax.training import config, sharding
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir


class Start(NamedTuple):
    settings: Settings
    preset: str = ""  # The CONFIG:PRESET that the settings were made from, unless they are the workdir's.
    note: str = ""  # For the user: where the config says otherwise than the run that goes on.


def start(choice: config.Choice, flags: Sequence[str], workdir: Workdir) -> Start:
    """To name another config than the run's is to ask for all its values, which the workdir then takes or refuses."""
    asked, earlier = config.override(choice.config, flags), workdir.begun()
    if earlier is not None:
        earlier.require_trainable()
    if earlier is None or earlier.objective != asked.objective or workdir.read_preset() not in (None, choice.spec):
        return Start(asked, choice.spec)
    return resumed(earlier, asked, flags)


def from_workdir(earlier: Settings, flags: Sequence[str]) -> Start:
    """For a command that names no config."""
    return Start(resumed(earlier, earlier, flags).settings)


def resumed(earlier: Settings, asked: Settings, flags: Sequence[str], free: Collection[str] = ()) -> Start:
    """`earlier` with the flags on top. The keys and sections named in `free` are taken from `asked`."""
    values, wanted = earlier.to_dict(), asked.flat()
    # The run may have moved to fewer devices.
    config.put(values, "compute.fsdp", sharding.possible_fsdp(earlier.compute.fsdp))
    for key, value in wanted.items():
        if key in free or key.partition(".")[0] in free:
            config.put(values, key, value)
    settings = config.override(values, flags)
    kept = [
        f"  {key} stays {value!r}; the config has {wanted[key]!r}"
        for key, value in settings.flat().items()
        if value != wanted[key]
    ]
    heading = f"This run keeps the values in its config.json. Only a flag, {config.FLAG}KEY=VALUE, changes one."
    return Start(settings, note="\n".join([heading, *kept]) if kept else "")

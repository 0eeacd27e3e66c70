"""Running a user's Python file or module: a plugin, or a config."""

import importlib
import importlib.util
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType

from sic_jax import files
from sic_jax.contracts.family import REGISTERED
from sic_jax.errors import SicError, missing_package

_PACKAGE = Path(__file__).parent.parent


def load(*plugins: files.PathLike) -> None:
    """Runs each plugin, a `.py` file or the name of a module, so that its models can be opened and trained.

    This is what `--plugin` does. It runs the plugin's code, so give it only what you trust.
    """
    owners: dict[str, str] = {}
    for plugin in dict.fromkeys(os.fspath(each) for each in plugins):
        before = len(REGISTERED)
        _run(plugin)
        for name in {kind.architecture.kind for family in REGISTERED[before:] for kind in family.kinds}:
            if owners.setdefault(name, plugin) != plugin:
                raise SicError(f"{owners[name]} and {plugin} both define the kind {name!r}: rename one")


def run_file(path: Path) -> ModuleType:
    """Runs a file afresh. As a script can, it may import the files beside it."""
    path = path.resolve()
    spec = importlib.util.spec_from_file_location(f"_sic_jax_file_{path.stem}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    _search(path.parent)
    # Python's own loader trusts cached bytecode if an edit kept the file's size and second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def described(error: Exception) -> str:
    """An error of the user's code in one line, with the last place in their own files that it passed."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(_PACKAGE)
        and not frame.filename.startswith(("<", sys.prefix + os.sep + "lib", os.path.dirname(os.__file__)))
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}"


def _run(plugin: str) -> None:
    is_file, path = plugin.endswith(".py"), Path(plugin).expanduser()
    if not (path.is_file() if is_file else all(map(str.isidentifier, plugin.split(".")))):
        raise SicError(f"there is no plugin {plugin}: name a .py file, or a module")
    try:
        if is_file:
            run_file(path)
        else:
            _search(Path.cwd())  # As `python -m` does.
            importlib.import_module(plugin)
    except SicError:
        raise
    except Exception as error:  # A plugin is the user's code.
        if isinstance(error, ModuleNotFoundError) and error.name in ("jax", "flax"):
            raise missing_package(error) from error
        raise SicError(f"the plugin {plugin} failed: {described(error)}") from error


def _search(folder: Path) -> None:
    """Last, so that no file there hides an installed package."""
    if str(folder) not in sys.path and not folder.is_relative_to(_PACKAGE):
        sys.path.append(str(folder))

import re
import subprocess
import sys

from sic_jax.codec import families
from tests.runs import ROOT


def test_every_folder_is_in_the_list_and_no_shared_code_names_a_kind():
    folders = {path.parent.name for path in (ROOT / "sic_jax/models").glob("*/__init__.py")}
    assert {name.rpartition(".")[2] for name in families.FAMILIES} == folders
    names = {
        name
        for family in families.shipped()
        for name in (*family.recipes, *(kind.architecture.kind for kind in family.kinds))
    }
    # "label" and "segmentation" are also kinds of data, "judge" is a program, and "sic" is the default objective.
    names -= {"label", "segmentation", "judge", "sic"}
    assert "bitplane" in names
    for folder in ("training", "evaluation", "codec"):
        for path in (ROOT / "sic_jax" / folder).glob("*.py"):
            assert not re.search(f'"({"|".join(names)})"', path.read_text()), path


def test_the_default_model_imports_no_other_family():
    program = "import sys, sic_jax; sic_jax.Codec.load(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout.split()
    assert set(modules) & set(families.FAMILIES) == {"sic_jax.models.photo"}

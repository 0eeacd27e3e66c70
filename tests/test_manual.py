"""The manual stays short, and names only what exists. `make docs` checks the links within the site."""

import re

import pytest

from sic_jax.training import config
from sic_jax.training.settings import Settings
from tests.manual import GUIDES, PAGES
from tests.runs import ROOT

OUTSIDE_THE_SITE = [ROOT / name for name in ("README.md", "CHANGELOG.md", "THIRD_PARTY.md")]
TEXT = "\n".join(page.read_text() for page in PAGES)


def find(path):
    """The manual gives a path from the checkout, or from the package."""
    return next((place for place in (ROOT / path, ROOT / "sic_jax" / path) if place.exists()), None)


@pytest.mark.parametrize(("pages", "limit"), [(GUIDES, 6_000), (PAGES, 20_000)], ids=["guides", "all"])
def test_it_keeps_to_its_length(pages, limit):
    assert sum(len(page.read_text().split()) for page in pages) <= limit


@pytest.mark.parametrize("page", OUTSIDE_THE_SITE, ids=lambda page: page.name)
def test_links_from_outside_the_site_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)(?:#([^)]+))?\)", page.read_text())
    assert links
    for path, anchor in links:
        assert (ROOT / path).is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_code_that_it_cites_exists():
    paths = re.findall(r"[` ](\w+/[\w/]+\.(?:py|sh))\b", TEXT)
    paths += [f"{module.replace('.', '/')}.py" for module in re.findall(r"python -m ((?:benchmarks|tests)\.\w+)", TEXT)]
    assert [path for path in paths if not (find(path) or find(path.removesuffix(".py")))] == []
    cited = re.findall(r"`(\w+)(?:\(\w*\))?` in `([\w/]+\.py)`", TEXT)
    assert len(cited) > 15
    assert [name for name, path in cited if not re.search(rf"(def|class) {name}\b", find(path).read_text())] == []


def test_the_make_targets_that_it_names_exist():
    targets = set(re.findall(r"(?:`|^)make ([a-z-]+)", TEXT, re.MULTILINE))
    assert "docs" in targets
    assert targets - set(re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)) == set()


def test_the_flags_that_it_names_exist():
    sources = [
        path
        for pattern in ("sic_jax/cli/*.py", "benchmarks/**/*.py", "launch/*.sh", "tests/golden.py")
        for path in ROOT.glob(pattern)
    ]
    flag = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
    known = {each for path in sources for each in flag.findall(path.read_text())}
    assert set(flag.findall(TEXT)) - known - {"--no-deps", "--logdir"} == set()


def test_every_config_key_is_described():
    page = (ROOT / "docs/reference/config.md").read_text()
    named = {word for code in re.findall(r"`(.*?)`", page) for word in code.split(".")}
    specs = "sic", "sic_gan", "sic_adaptive", "sic_adaptive:texture", "regularizer", "conditional_mnist"
    for spec in (*specs, "conditional_segmentation", "conditional_mnist:classifier"):
        keys = Settings.from_dict(config.load(spec).config.to_dict()).flat()
        assert [key for key in keys if key.rpartition(".")[2] not in named] == []

"""`npm pack` gives a package that works in another project."""

import json
import subprocess

import pytest

from web.tests.browser import WEB, Site, drawn
from web.tests.files import assert_close, coded, expected

MAIN = """
import { decode, type DecodeOptions } from "sic-jax-web";

const options: DecodeOptions = { scale: 2 };
const picture: ImageData = await decode(await (await fetch("a.sic")).arrayBuffer(), options);
const element = document.createElement("sic-image");
element.src = "a.sic";
element.addEventListener("load", () => (document.title = `${picture.width} ${element.naturalWidth}`));
document.body.append(element);
"""


def run(*command, folder):
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    archive = run("npm", "pack", "--silent", "--pack-destination", folder, folder=WEB).strip()
    (folder / "package.json").write_text(json.dumps({"type": "module", "private": True}))
    run("npm", "install", "--offline", "--no-audit", f"./{archive}", folder=folder)
    (folder / "main.ts").write_text(MAIN)
    (folder / "index.html").write_text('<!doctype html><script type="module" src="main.ts"></script>')
    return folder


def check(page, folder, path):
    with Site(folder) as site:
        site.files["a.sic"] = coded(level=2)
        page.goto(site.url + path)
        page.wait_for_function("document.querySelector('sic-image')?.complete")
        assert_close(drawn(page.locator("sic-image")), expected(coded(level=2)))


def test_through_a_bundler(page, project):
    run(WEB / "node_modules/.bin/vite", "build", folder=project)
    check(page, project / "dist", "index.html")
    assert page.title() == "50 100"


def test_without_one(page, project):
    script = '<script type="module" src="node_modules/sic-jax-web/dist/sic.js"></script>'
    (project / "plain.html").write_text(f'<!doctype html>{script}<sic-image src="a.sic"></sic-image>')
    check(page, project, "plain.html")


def test_its_types_and_an_import_on_a_server(project):
    run(WEB / "node_modules/.bin/tsc", "--strict", "--noEmit", "--module", "nodenext", "main.ts", folder=project)
    program = "import('sic-jax-web').then(sic => console.log(typeof sic.decode))"
    assert run("node", "--eval", program, folder=project) == "function\n"


def test_the_lock_file_names_no_registry():
    packages = json.loads((WEB / "package-lock.json").read_text())["packages"]
    assert len(packages) > 1
    assert [name for name, package in packages.items() if "resolved" in package] == []

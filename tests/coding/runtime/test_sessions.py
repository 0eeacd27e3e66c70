"""Coding without JAX, from threads, and in worker processes."""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sic_jax import Codec
from sic_jax.coding.runtime import products, sessions
from sic_jax.pictures import images
from tests import golden, runs

# Stands for the install for coding alone.
WITHOUT_JAX = """
import sys
class Absent:
    def find_spec(self, name, path, target=None):
        if name in ("jax", "flax", "onnx", "scipy", "ml_collections", "matplotlib"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
sys.meta_path.insert(0, Absent())
"""


def python(program, *arguments, **environment):
    env = {key: value for key, value in os.environ.items() if key != "ORT_DISABLE_TELEMETRY"} | environment
    command = [sys.executable, "-c", program, *map(str, arguments)]
    done = subprocess.run(command, cwd=runs.ROOT, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


def test_a_bundled_model_codes_without_importing_jax(photo, tmp_path):
    images.write(tmp_path / "in.png", photo)
    program = """
import os, sys, sic_jax
os.chdir(sys.argv[1])
sic_jax.run("compress", "in.png", "in.sic")
sic_jax.run("decompress", "in.sic", "out.png")
sic_jax.run("levels", "in.sic", "levels.png")
codec = sic_jax.Codec.load()
codec.decompress(codec.compress("in.png", 3), seed=1)
print({"jax", "jaxlib", "flax", "onnx"} & set(sys.modules), os.environ["ORT_DISABLE_TELEMETRY"])
"""
    assert python(program, tmp_path).stdout == "set() 1\n"
    assert np.abs(images.read(tmp_path / "out.png") - photo.astype(int)).mean() < 4


def test_without_jax_the_other_commands_say_what_to_install(tmp_path):
    program = f"""{WITHOUT_JAX}
from sic_jax.cli import app
model, file = (f"tests/fixtures/golden/sic.{{suffix}}" for suffix in ("safetensors", "sic"))
for command in ("train", f"eval {tmp_path}", f"decompress {{file}} {tmp_path}/out.png --model {{model}}"):
    assert app.main(command.split()) == 1
"""
    lines = python(program).stderr.splitlines()
    assert len(lines) == 3
    assert all("run `pip install .`" in line for line in lines)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sic", *golden.BUNDLED])
def test_one_codec_serves_several_threads_from_its_first_use(name, photo):
    pictures = [photo[offset:150] for offset in range(0, 80, 10)]

    def round_trips(apply):
        codec = Codec(golden.codec(name).model)
        return list(apply(lambda picture: codec.decompress(codec.compress(picture)).tobytes(), pictures))

    with ThreadPoolExecutor(4) as pool:
        assert round_trips(pool.map) == round_trips(map)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("model", ["bundled", golden.FOLDER / "hyperprior.safetensors"], ids=["bundled", "derived"])
def test_a_codec_works_in_forked_workers_while_the_parent_is_using_it(model):
    program = """
import gc, multiprocessing, os, sys, threading
import numpy as np, sic_jax
codec, done = sic_jax.Codec.load(sys.argv[1]), threading.Event()
pixels = np.random.default_rng(0).integers(0, 256, (200, 300, 3), np.uint8)
data = codec.compress(pixels)

def work(_):
    gc.collect()
    return codec.decompress(codec.compress(pixels)).tobytes()

def keep_busy():
    while not done.is_set():
        assert codec.compress(pixels) == data

(thread := threading.Thread(target=keep_busy)).start()
with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
    found = pool.map(work, range(4), chunksize=1)
done.set(), thread.join()
assert set(found) == {work(0)}
if not os.fork():
    sys.exit(0)  # A whole shutdown, which frees the parent's sessions unless they are kept.
assert os.wait()[1] == 0
"""
    python(program, model)


def test_a_codec_can_be_sent_to_a_spawned_worker():
    codec, data = golden.codec("photo-1"), golden.data("photo-1")
    np.testing.assert_array_equal(codec.decompress(data), pickle.loads(pickle.dumps(codec)).decompress(data))


@pytest.mark.parametrize(("allowed", "expected"), [("1", 1), ("3,2", 3), ("99", 8), ("0", 8), ("many", 8)])
def test_threads_follow_the_cores_and_the_users_limit(allowed, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(8), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", allowed)
    assert sessions.threads() == expected


@pytest.mark.parametrize("flags", [[], ["--realism=0"], ["--scale=4"]], ids=str)
def test_a_second_core_opens_the_synthesis_while_the_command_reads_the_levels(flags, sic, tmp_path, monkeypatch):
    opened, new, graphs = [], sessions.Sessions._new, golden.codec("photo-2").model.graphs
    reading = threading.Event()

    def record(self, graph, threads):
        name = next((name for name, each in graphs.items() if each == graph), "")
        if name.startswith(("synthesise", "preview")):
            opened.append((threading.current_thread().name, reading.wait(30)))
        elif name.startswith("second_half"):
            reading.set()
        return new(self, graph, threads)

    monkeypatch.setattr(sessions, "threads", lambda: 2)
    monkeypatch.setattr(sessions.Sessions, "_new", record)
    assert sic("decompress", golden.FOLDER / "photo-2.sic", tmp_path / "a.png", *flags) == (0, "", "")
    assert opened == [("sic_jax", True)]


def test_a_thread_that_outlives_the_main_one_finishes_its_picture():
    program = """
import threading
from tests import golden
codec = golden.codec("photo-1")
def late():
    threading.main_thread().join()
    print(codec.decompress(golden.data("photo-1")).shape)
threading.Thread(target=late).start()
"""
    assert python(program).stdout == "(70, 100, 3)\n"


def test_a_graph_that_runs_out_of_memory_says_so():
    with pytest.raises(MemoryError):
        products.Matrix(np.ones((1, 2**23)))(np.ones((2**23, 1)))

import os
import socket
import subprocess
import sys
import types

import jax
import pytest

from sic_jax import SicError, SicWarning, devices
from sic_jax.training import config, hardware
from tests.runs import ROOT


@pytest.fixture
def card(tmp_path, monkeypatch):
    """The driver's file, on a machine whose JAX has started on the CPU."""
    jax.devices()
    monkeypatch.setattr(devices, "_CARD_FILES", [tmp_path])
    for name in ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES", "SIC_PRESETS_FOR"):
        monkeypatch.delenv(name, raising=False)


def test_a_card_that_jax_cannot_use_is_named_unless_the_user_hid_it(card, monkeypatch, recwarn):
    with pytest.warns(SicWarning, match=r"NVIDIA card.*\[cuda\]"):
        assert hardware.describe() == "1 × CPU"
    for name, value in (("JAX_PLATFORMS", "cpu"), ("CUDA_VISIBLE_DEVICES", "")):
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            hardware.describe()
    assert not recwarn


def test_a_tpu_is_found_on_the_bus(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_PLATFORMS")
    monkeypatch.setattr(devices, "_CARD_FILES", [])
    monkeypatch.setattr(devices, "_PCI", tmp_path)
    (tmp_path / "slot").mkdir()
    (tmp_path / "slot/vendor").write_text("0x1ae0\n")
    for chip, expected in (("0x0042", "cpu"), ("0x0063", "tpu")):  # The first is Google's network adapter.
        (tmp_path / "slot/device").write_text(f"{chip}\n")
        assert devices.attached() == expected


def test_a_config_expects_a_card_only_with_its_plugin(card, monkeypatch):
    for module, expected in (("no_such_plugin", "cpu"), ("os", "gpu")):
        monkeypatch.setitem(devices._PLUGINS, "gpu", module)
        assert devices.expected() == expected
    monkeypatch.setenv("SIC_PRESETS_FOR", "cuda")
    with pytest.raises(SicError, match="SIC_PRESETS_FOR"):
        devices.expected()


@pytest.mark.parametrize(
    ("device", "dtype", "processes"),
    [
        ({"platform": "cpu"}, "float32", 1),
        ({"platform": "tpu"}, "float32", 14),
        ({"platform": "gpu", "compute_capability": "7.5"}, "float32", 14),
        ({"platform": "gpu", "compute_capability": "10.0"}, "bfloat16", 14),
    ],
)
def test_a_preset_suits_the_device_and_a_flag_wins(device, dtype, processes, monkeypatch):
    def chosen(*flags):
        settings = config.override(config.load("regularizer:hyperprior").config, flags)
        settings = hardware.suited(settings, types.SimpleNamespace(**device))
        return settings.compute.dtype, settings.data.processes

    monkeypatch.setattr(hardware, "_cores", lambda: 16)
    assert chosen() == (dtype, processes)
    assert chosen("--config.compute.dtype=float32", "--config.data.processes=3") == ("float32", 3)


_HOST = """
import sys, jax, numpy as np
from sic_jax import compilation
from sic_jax.training import config
from sic_jax.training.sharding import Layout

for name in ("sic:paper", "sic", "regularizer"):
    config.load(name)  # Had one of them started JAX, the next line would fail.
address = f"127.0.0.1:{sys.argv[1]}"
jax.distributed.initialize(
    address, 2, int(sys.argv[2]), cluster_detection_method="deactivate", coordinator_bind_address=address
)
compilation.enable_cache(sys.argv[3])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events = []
jax.monitoring.register_event_listener(lambda event, **more: events.append(event))
compilation.jit(lambda x: x.sum())(Layout().put_batch(np.ones(1, np.float32))).block_until_ready()
print("hits:", sum(event.endswith("cache_hits") for event in events))
"""


@pytest.mark.slow
def test_every_host_finds_the_compiled_programs_at_a_restart_though_each_has_its_own_home(tmp_path, monkeypatch):
    def start():
        with socket.create_server(("127.0.0.1", 0)) as free:
            port, processes = str(free.getsockname()[1]), []
        for host in "01":
            command = [sys.executable, "-c", _HOST, port, host, tmp_path / "run"]
            home = os.environ | {"XDG_CACHE_HOME": str(tmp_path / host), "SIC_PRESETS_FOR": "gpu"}
            processes.append(subprocess.Popen(command, cwd=ROOT, env=home, stdout=subprocess.PIPE, text=True))
        try:
            return [int(process.communicate(timeout=200)[0].rpartition("hits:")[2]) for process in processes]
        finally:
            for process in processes:
                process.kill()

    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    assert start() == [0, 0]
    assert start() == [1, 1]


@pytest.mark.parametrize(("device", "batch", "side"), [("cpu", 8, 128), ("gpu", 32, 256), ("tpu", 32, 256)])
def test_the_main_command_sizes_its_batch_by_the_device_and_the_published_presets_do_not(
    monkeypatch, device, batch, side
):
    monkeypatch.setenv("SIC_PRESETS_FOR", device)
    chosen = [config.load(spec).config for spec in ("sic", "sic:mini", "sic:paper")]
    assert [(each.batch_size, each.data.crop_size) for each in chosen] == [(batch, side), (2, 128), (16, 256)]

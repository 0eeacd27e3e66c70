"""SIC's three contexts, trained briefly by the benchmark that compares them."""

import re

import pytest

from benchmarks import contexts
from sic_jax import Codec
from sic_jax.pictures import images


@pytest.mark.slow
def test_each_contexts_real_files_are_within_two_percent_of_their_estimate(photo, tmp_path, capsys):
    (tmp_path / "test").mkdir()
    images.write(tmp_path / "test/cat.png", photo[:256, :384].repeat(2, 0).repeat(2, 1))
    flags = "--config=sic:tiny", f"--workdir={tmp_path}", "--rounds=1", "--config.data.eval="
    status = contexts.main([str(tmp_path / "test"), *flags])
    rows = dict(re.findall(r"^\| `(\w+)` \| \S+ \| (\S+) %", capsys.readouterr().out, re.MULTILINE))
    assert list(rows) == ["raster", "checkerboard", "channels"]
    assert all(abs(float(excess)) <= 2 for excess in rows.values()), rows
    assert status == 0
    assert [Codec.load(tmp_path / name).model.arch.context for name in rows] == list(rows)

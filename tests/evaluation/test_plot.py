import json

import pytest

from sic_jax.evaluation import curves

CSV = "method,bpp,psnr,lpips,source\nA,0.2,28,,x\nA,0.4,31,,x\nfar,3,45,0.1,x\nfar,4,48,0.05,x\n"


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".svg", b"<?xml"), (".pdf", b"%PDF")])
def test_plot_reads_every_format_and_prints_the_table(sic, tmp_path, suffix, start):
    (tmp_path / "a.csv").write_text(CSV)
    compressai = {
        "name": "$x^$",
        "results": {"psnr-rgb": [28, 31], "ms-ssim-rgb": [0.9, 0.95], "bpp": [0.1, 0.2]},
    }
    (tmp_path / "b.json").write_text(json.dumps(compressai))
    (tmp_path / "bare.json").write_text(json.dumps({"psnr": [29, 32], "bpp": [0.2, 0.4]}))
    status, output, _ = sic("plot", *sorted(tmp_path.iterdir()), "-o", tmp_path / f"out{suffix}")
    assert status == 0
    assert (tmp_path / f"out{suffix}").read_bytes().startswith(start)
    table = [" ".join(line.split()) for line in output.splitlines()]
    assert table[0] == "Against A:"
    assert "far PSNR (dB) the curves do not overlap the curves do not overlap" in table
    assert "$x^$ PSNR (dB) -50.0 % the curves do not overlap" in table
    assert "bare PSNR (dB) -20.6 % +1" in table


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_csv_as_spreadsheets_save_it(tmp_path, encoding):
    (tmp_path / "a.csv").write_bytes((CSV.upper().replace(",", "; ") + ";;\n").replace("\n", "\r\n").encode(encoding))
    first, second = curves.read(tmp_path / "a.csv")
    assert (first.name, first.points("psnr")[1].tolist(), len(first.points("lpips")[0])) == ("A", [28, 31], 0)
    assert second.points("lpips")[0].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("bpp;psnr\n0,2;28", [], "line 2: bpp is '0,2'"),
        ("bpp,psnr\n0,2,28", [], "more cells"),
        ('{"bpp": [1], "psnr": [1, 2]}', [], "2 values for 1 rates"),
        ("{", [], "not a result file"),
        ("", [], "no column"),
        (CSV, ["--anchor", "B"], "no curve called 'B'"),
        (CSV, ["--metrics", "fid"], "no curve has fid"),
    ],
)
def test_unusable_results_are_named(refused, tmp_path, content, flags, cause):
    (tmp_path / "file").write_text(content)
    refused(cause, "plot", tmp_path / "file", "-o", tmp_path / "out.png", *flags)


@pytest.mark.real_data
def test_published_curves(real_data):
    found = {curve.name: curve for curve in curves.read(real_data / "published_kodak.csv")}
    assert len(found) == 25
    assert len(found["HiFiC"].points("lpips")[0]) == 3

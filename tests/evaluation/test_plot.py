import json

import numpy as np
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


def test_csv_as_spreadsheets_save_it(tmp_path):
    text = (CSV.upper().replace(",", "; ") + ";;\n").replace("\n", "\r\n")
    (tmp_path / "a.csv").write_bytes(text.encode("utf-8-sig"))
    first, second = curves.read(tmp_path / "a.csv")
    assert (first.name, first.points("psnr")[1].tolist(), len(first.points("lpips")[0])) == ("A", [28, 31], 0)
    assert second.points("lpips")[0].tolist() == [3, 4]


@pytest.mark.parametrize("data", ["bpp,né".encode("cp1252"), CSV.encode("utf-16"), b"PK\3\4\x14\0\x08\xa4"])
def test_other_encodings_and_workbooks_are_named(refused, tmp_path, data):
    (tmp_path / "a.csv").write_bytes(data)
    refused('not UTF-8 text: save it as UTF-8, in a spreadsheet as "CSV UTF-8"', "plot", tmp_path / "a.csv")


@pytest.mark.parametrize(
    "content",
    [
        "Results, at last; by bpp\n,,\nmethod,bpp,psnr,ms-ssim\nNé,0.25,28.5,0.9\n\nNé,1.125,31,0.99\nSource: ours\n",
        "method,bpp,psnr,ms-ssim\n,,dB,dB\nNe\u0301,０．２５,28.5,10\nNé,1.125,31,20\n",
        "sep=;\rCodec;Rate (bpp);PSNR (dB);MS-SSIM ↑\rNé;0,25;28,5;0,9\rNé;1,125;31;0,99\r",
        'Method,Bits per pixel,Psnr Rgb,MS-SSIM (dB)\nNé,"0,25","28,5",10\nNé,"1,125",31,20\n',
        "\tBPP\tPSNR [dB]\tMS SSIM (%)\tbytes\nNé\t2.5E-01\t28.5 dB\t90\t1,234\nNé\t1.125\t31\t99\tn/a\n",
    ],
)
def test_other_spellings_of_one_table(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content.encode())
    (curve,) = curves.read(tmp_path / "a.csv")
    assert (curve.name, curve.columns["bpp"].tolist(), curve.columns["psnr"].tolist()) == (
        "Né",
        [0.25, 1.125],
        [28.5, 31],
    )
    assert curve.columns["ms_ssim"] == pytest.approx([0.9, 0.99])


def test_guesses_and_columns_that_are_not_drawn_are_named(sic, tmp_path):
    (tmp_path / "a.csv").write_bytes(
        "method,bpp,psnr,PSNR (Y),,note\nNé,0.2,28,30,1,x\n,0.4,31,33,2,y\nTotal,1.6,94\n".encode()
    )
    status, _, errors = sic("plot", tmp_path / "a.csv", "-o", tmp_path / "out.svg")
    assert status == 0
    assert "Total, was left out" in errors
    assert "the curve above them, such as Né" in errors
    assert "'psnr (y)', 'column 5';" in errors
    assert "not drawn" not in sic("plot", tmp_path / "a.csv", "-fo", tmp_path / "out.svg", "--metrics", "PSNR (Y)")[2]


def write_result(path, scores, **more):
    """`scores` has each key's values [points, pictures]."""
    columns = {key: np.array(values, float) for key, values in scores.items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*map(np.ravel, columns.values()), strict=True)]
    means = {key: values.mean(axis=1).tolist() for key, values in columns.items()}
    path.write_text(json.dumps({"pictures": "same", "results": means, "images": rows} | more))


def test_the_table_has_intervals_and_marks_losses_and_slight_overlaps(sic, tmp_path):
    rate, value = np.array([[0.2] * 3, [0.8] * 3]), np.array([[28] * 3, [36] * 3])
    write_result(tmp_path / "a.json", {"bpp": rate, "psnr-rgb": value})
    write_result(tmp_path / "b.json", {"bpp": rate * [0.78, 0.8, 0.82], "psnr-rgb": value}, loss_metrics=["mse"])
    write_result(tmp_path / "c.json", {"bpp": rate, "psnr-rgb": value + 7.2}, loss_metrics=None)
    table = [" ".join(line.split()) for line in sic("plot", tmp_path, "-o", tmp_path / "out.svg")[1].splitlines()]
    # Student's t for two degrees of freedom is 4.303, and the ratios' standard error is 0.02 / √3.
    assert table[2] == "b PSNR (dB)* -20.0 % +1.288 -24.8 to -14.9 %"
    assert table[3].startswith("c PSNR (dB) -71.3 %")
    assert table[3].endswith("the curves barely overlap: 10 %")
    assert table[4].startswith("* This metric was in the model's loss")


def deltas(sic, *paths):
    status, output, _ = sic("plot", *paths, "-fo", paths[0].with_suffix(".svg"))
    assert status == 0
    return [" ".join(line.split()) for line in output.splitlines()[2:-1]]


@pytest.mark.parametrize("key", ["ms-ssim-db", "ms-ssim-rgb", "MS-SSIM (dB)", "MS-SSIM"])
def test_ms_ssim_is_read_in_db_whether_marked_or_not(sic, tmp_path, key):
    rate, value = np.array([0.2, 0.4, 0.8]), np.array([0.9, 0.99, 0.999])
    (tmp_path / "a.json").write_text(json.dumps({"bpp": list(rate), "ms-ssim-rgb": list(value)}))
    (tmp_path / "b.json").write_text(json.dumps({"bpp": list(0.9 * rate), key: [10, 20, 30]}))
    (tmp_path / "b.csv").write_text(f"bpp,{key}\n0.18,10\n0.36,20\n0.72,30\n")
    for other in ("b.json", "b.csv"):
        assert deltas(sic, tmp_path / "a.json", tmp_path / other)[0].startswith("b MS-SSIM -10.0 % +0.00")


@pytest.mark.real_data
@pytest.mark.parametrize("names", ["curve_anchor.json curve_in_db.json", "unmarked_db.csv", "saturated.csv"])
def test_curves_in_db_and_with_a_tie(sic, real_data, tmp_path, names):
    paths = [real_data.parent / "cases" / name for name in names.split()]
    assert "MS-SSIM -10.0 %" in " ".join(sic("plot", *paths, "-o", tmp_path / "out.svg")[1].split())


def test_an_earlier_releases_ssimulacra2_is_never_compared_with_ours(sic, tmp_path):
    for name, factor, more in (("a", 1, {}), ("b", 0.5, {}), ("c", 0.5, {"version": 2})):
        write_result(tmp_path / f"{name}.json", {"bpp": [[factor], [2 * factor]], "ssimulacra2": [[50], [70]]}, **more)
    old, new = deltas(sic, *sorted(tmp_path.iterdir()))
    assert old.startswith("b Old SSIMULACRA2 -50.0 %")
    assert new.startswith("c SSIMULACRA2 the anchor has no values")


def test_scores_of_other_pictures_give_no_delta(sic, tmp_path):
    for name in "ab":
        write_result(tmp_path / f"{name}.json", {"bpp": [[1], [2]], "psnr-rgb": [[30], [35]]}, pictures=name)
    assert deltas(sic, *sorted(tmp_path.iterdir())) == ["b PSNR (dB) scored on other pictures"]


def test_a_picture_that_is_too_small_for_a_metric_is_left_out_of_its_rates_too(tmp_path):
    rows = [{"bpp": 1, "psnr-rgb": 30, "ms-ssim-rgb": 0.9}, {"bpp": 9, "psnr-rgb": 40}]
    means = {"bpp": [5], "psnr-rgb": [35], "ms-ssim-rgb": [0.9]}
    (tmp_path / "a.json").write_text(json.dumps({"pictures": "two", "results": means, "images": rows}))
    (curve,) = curves.read(tmp_path / "a.json")
    assert (curve.points("psnr")[0], curve.points("ms_ssim")[0]) == (5, 1)


def test_models_of_one_rate_are_joined_for_each_realism_against_payload_bits(sic, tmp_path):
    for name, factor in (("plain", 2), ("label", 1)):
        for bits, errors in ((16, [0.01, 0.02]), (4, [0.04, 0.08])):
            columns = {"realism": [0, 1], "bpp": [0.3] * 2, "payload_bits": [factor * bits] * 2, "mse": errors}
            write_result(tmp_path / f"{name}-{bits}.json", {key: np.c_[x, x] for key, x in columns.items()})
    flags = ("--join", "Plain", "plain-*", "--join", "Label", "label-4", "label-16", "--rate", "payload_bits")
    output = sic("plot", tmp_path, *flags, "--anchor", "Plain, realism 1", "-o", tmp_path / "out.svg")[1]
    table = [" ".join(line.split()) for line in output.splitlines()]
    assert table[3] == "Label, realism 1 MSE -50.0 % -0.03 -50.0 to -50.0 %"
    assert [line.split(" MSE")[0] for line in table[2:5]] == [
        "Label, realism 0",
        "Label, realism 1",
        "Plain, realism 0",
    ]
    assert "payload bits" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("bpp;psnr\n1,234;28", [], "line 2: bpp is '1,234', whose mark"),
        ("bpp;psnr\n1.234;28,5", [], "line 2: bpp is '1.234', whose mark"),
        ("bpp,psnr\n0.2,28-30", [], "line 2: psnr is '28-30', not a number"),
        ("bpp,PSNR,PSNR (dB)\n0.2,28,29", [], "both stand for psnr"),
        ("method,bpp,psnr\nNé,0.2,28\nNÉ,0.4,31", [], "'Né' and 'NÉ' may be one curve or two"),
        ("bpp,ms-ssim\n0.2,94\n0.4,97", [], "94 may be in % or in dB"),
        (CSV, ["--join", "B"], "needs a name, and then"),
        (CSV, ["--join", "B", "C*"], "no curve called 'C*'"),
        (CSV, ["--rate", "payload_bits"], "no curve has payload_bits"),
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

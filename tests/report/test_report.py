import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import command, group_data, run, save, table

import nipype_clustermass as cm
from nipype_clustermass.io.tsv import write_tsv
from nipype_clustermass.report.table import format_p

HOSTILE = '</title><img src=x onerror="document.title=1"><script>alert(1)</script> $\\x$ {{7*7}}'


def methods_paragraph(page):
    return html.unescape(re.search('<p id="methods">(.*?)</p>', page)[1])


def test_in_a_browser(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.fail("no Chromium") if os.environ.get("CI") == "true" else pytest.skip("no Chromium")
    pd.DataFrame({"one": 1, HOSTILE: np.arange(12) - 5.5}).to_csv(
        "design.tsv", sep="\t", index=False
    )
    name = HOSTILE.replace("=", " ")
    words = [
        "--design",
        "design.tsv",
        "--contrast",
        f"{name}=one",
        "--title",
        HOSTILE,
        "--n-permutations",
        100,
    ]
    assert command("group", save("<b>data.nii", group_data()), "--out", "out", *words) == 0
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom "
        "--no-proxy-server --user-data-dir=profile --log-net-log=network.json"
    ).split() + ["--no-sandbox"] * (os.geteuid() == 0)

    def visit(page):
        words = [browser, *flags, "--host-resolver-rules=MAP * ~NOTFOUND", page.as_uri()]
        return subprocess.run(words, capture_output=True, text=True, timeout=120, check=True)

    shown = visit(tmp_path / "out/report.html")
    # The page's policy forbids outside requests, so any attempt is a console error.
    assert "CONSOLE" not in shown.stderr
    assert f"<h1>{html.escape(f'{HOSTILE}: {name}', quote=False)}</h1>" in shown.stdout
    assert "<script" not in shown.stdout and "<b>data" not in shown.stdout
    assert set(re.findall(r'<\w+ [^<>]*?(?:src|href)="(\w+):?', shown.stdout)) == {"data"}
    events = json.loads(Path("network.json").read_text())["events"]
    assert not [e for e in events if e.get("params", {}).get("initiator") in ("null", "file://")]

    control = tmp_path / "control.html"
    control.write_text(Path("out/report.html").read_text() + '<img src="elsewhere.png">')
    assert "CONSOLE" in visit(control).stderr


def test_the_page_says_what_ran():
    data = save("data.nii", group_data(8))
    words = "--tail both --threshold-p 0.01 --connectivity 26 --mass-definition sum_z --smoothness-method spm"
    assert command("group", data, "--out", "out", *words.split()) == 0
    page = Path("out/report.html").read_text()
    methods = methods_paragraph(page)
    for part in (
        "8 images",
        "|t(7)| > 3.50",
        "P < 0.01, two-sided",
        "26-connectivity",
        "all 256 possible sign flips",
        "the sum of z)",
        "as in SPM12",
    ):
        assert part in methods
    assert "Freedman" not in page and "Langsrud" not in page
    for author, year in re.findall(r"([A-Z][a-z]+)(?: et al\.| and \w+)?, (\d{4})", methods):
        assert re.search(rf"<li>{author} [^<]*\({year}\)", page)
    assert "more lenient than P = 0.001" in page

    first_row = re.findall(r"<td[^>]*>([^<]*)", re.search(r"<tbody>\s*(.*)", page)[1])
    for method in ("rft", "permutation"):
        clusters = table(f"out/desc-{method}_clusters.tsv")
        cluster = clusters[clusters.extent_voxels == int(first_row[1])].iloc[0]
        assert any(
            float(cell) == pytest.approx(cluster.p_fwe_mass, rel=0.05) for cell in first_row[7:]
        )

    stored = run(cm.ClusterReport, in_files=sorted(Path("out").glob("[a-z]*")))
    assert methods_paragraph(Path(stored.report_file).read_text()) == methods


@pytest.mark.parametrize("shape", [(14, 13, 12), (30, 30, 1), (14, 1, 30)])
def test_images_outside_mni_space_get_slices_but_no_glass_brain(shape):
    data = group_data(shape=shape)
    data[2:8, :6, :6] += 2
    image = nib.Nifti1Image(data, np.diag([-3.0, 3, 3, 1]))
    image.to_filename("data.nii")
    assert command("group", "data.nii", "--out", "out", "--n-permutations", 100) == 0
    page = Path("out/report.html").read_text()
    assert "Slices through the peaks" in page and "MNI" not in re.sub('base64,[^"]*', "", page)


def test_a_p_value_is_never_rounded_onto_alpha():
    assert [format_p(p) for p in ("0.0504", "0.04996", "0.05", "0.31234", "1.26e-400")] == [
        *("0.0504", "0.04996", "0.050", "0.31", "1.3e-400"),
    ]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_tsv(tmp_path / "table.tsv", {"=name": ["=1+1", "@x", "a\tb", "-2.5"]})
    assert table(tmp_path / "table.tsv").to_dict("list") == {
        "'=name": ["'=1+1", "'@x", "a\tb", "-2.5"]
    }

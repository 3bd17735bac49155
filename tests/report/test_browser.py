"""The report in headless Chromium."""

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
from helpers import command, group_data, save, smooth_noise, table
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

pytestmark = [pytest.mark.usefixtures("figures"), pytest.mark.slow]

HOSTILE = '</title><img src=x onerror="document.title=1"><script>alert(1)</script> $\\x$ {{7*7}}'

# It clicks each significant row, and notes what the viewer then writes and draws.
PROBE = """<script>
window.addEventListener("load", () => {
  const canvas = document.querySelector("canvas"), context = canvas.getContext("2d"), seen = [];
  let texts;
  const write = context.fillText.bind(context);
  context.fillText = (text, x, y) => { texts.push([text, x]); write(text, x, y); };
  for (const row of [...document.querySelectorAll("tr.found")].reverse()) {
    texts = [];
    row.click();
    const { data, width } = context.getImageData(0, 0, canvas.width, canvas.height);
    const places = { warm: [], cold: [], cross: [] };
    // The top tenth holds the colour bar.
    for (let i = 4 * width * Math.ceil(canvas.height / 10); i < data.length; i += 4) {
      const [red, green, blue] = data.slice(i, i + 3);
      const kind = red > blue + 150 ? "warm" : blue > red + 150 && blue > 200 ? "cold"
        : green > 200 && red < 20 && blue < 140 ? "cross" : null;
      if (kind) places[kind].push([(i / 4) % width, Math.floor(i / 4 / width)]);
    }
    seen.unshift({ texts, ...places });
  }
  document.body.textContent = JSON.stringify(seen);
});
</script>"""


@pytest.fixture
def visit():
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.fail("no Chromium") if os.environ.get("CI") == "true" else pytest.skip("no Chromium")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom "
        "--no-proxy-server --user-data-dir=profile --log-net-log=network.json"
    ).split() + ["--no-sandbox"] * (os.geteuid() == 0)

    def visit(page):
        words = [
            browser,
            *flags,
            "--host-resolver-rules=MAP * ~NOTFOUND",
            Path(page).absolute().as_uri(),
        ]
        return subprocess.run(words, capture_output=True, text=True, timeout=120, check=True)

    return visit


def test_users_text_stays_text_and_nothing_is_fetched(visit):
    design = pd.DataFrame({"one": 1, HOSTILE: np.arange(12) - 5.5})
    design.to_csv("design.tsv", sep="\t", index=False)
    save("atlas.nii", np.ones((14, 13, 12), dtype=np.int16))
    pd.DataFrame({"index": [1], "name": [HOSTILE]}).to_csv("atlas.tsv", sep="\t", index=False)
    name = HOSTILE.replace("=", " ")
    words = ["--design", "design.tsv", "--contrast", f"{name}=one", "--title", HOSTILE]
    words += ["--atlas", "atlas.nii", "--n-permutations", 100]
    assert command("group", save("<b>data.nii", group_data()), "--out", "out", *words) == 0

    shown = visit("out/report.html")
    # The page's policy forbids outside requests and other scripts, so either is a console error.
    assert "CONSOLE" not in shown.stderr
    assert 'class="found goes"' in shown.stdout
    assert f"<h1>{html.escape(f'{HOSTILE}: {name}', quote=False)}</h1>" in shown.stdout
    assert f'<td class="words">{html.escape(HOSTILE, quote=False)}</td>' in shown.stdout
    assert shown.stdout.count("<script") == 1 and "<b>data" not in shown.stdout
    assert set(re.findall(r'<\w+ [^<>]*?(?:src|href)="(\w+):?', shown.stdout)) == {"data"}
    events = json.loads(Path("network.json").read_text())["events"]
    assert not [e for e in events if e.get("params", {}).get("initiator") in ("null", "file://")]

    for addition in ('<img src="elsewhere.png">', "<script>document.title = 1</script>"):
        Path("control.html").write_text(Path("out/report.html").read_text() + addition)
        assert "CONSOLE" in visit("control.html").stderr


@pytest.mark.parametrize(
    "axes",
    [
        np.diag([-3.0, 3, 3]),
        Rotation.from_euler("xz", [20, 200], degrees=True).as_matrix() * [3, -3, 3.5],
    ],
    ids=["flipped", "oblique"],
)
def test_a_click_goes_to_the_peak_and_left_is_left(visit, axes):
    shape, centres = (24, 24, 18), {"warm": [-18, 9, 6], "cold": [15, -12, -9]}
    affine = nib.affines.from_matvec(axes, -axes @ (np.array(shape) // 2))
    places = nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    data = smooth_noise(np.random.default_rng(0), 12, shape)
    for height, centre in zip((9, -6), centres.values(), strict=True):
        data += height * (np.linalg.norm(places - centre, axis=-1) < 7)[..., None]
    words = "--tail both --methods permutation --n-permutations 100 --alpha 0.02".split()
    assert command("group", save("data.nii", data, affine), "--out", "out", *words) == 0
    page = re.sub("<meta http-equiv[^>]*>", "", Path("out/report.html").read_text())
    Path("probed.html").write_text(page.replace("</body>", f"{PROBE}</body>"))
    seen = json.loads(re.search("<body>(.*)</body>", visit("probed.html").stdout, re.S)[1])

    peaks = table("out/desc-permutation_clusters.tsv")[["peak_x", "peak_y", "peak_z"]].to_numpy()
    for view, peak, (colour, centre) in zip(seen, peaks, centres.items(), strict=False):
        assert np.linalg.norm(peak - centre) < 7
        written = [int(text[4:]) for text, _ in view["texts"] if " = " in text]
        assert_allclose(written, peak, atol=0.5)
        lefts, rights = ([x for text, x in view["texts"] if text == side] for side in "LR")
        assert len(lefts) == len(rights) == 2
        for left, right in zip(lefts, rights, strict=True):
            blob, cross = (
                np.array([p for p in view[kind] if left < p[0] < right])
                for kind in (colour, "cross")
            )
            assert left < right and (blob[:, 0].mean() < (left + right) / 2) == (centre[0] < 0)
            crossing = [np.bincount(along).argmax() for along in cross.T]
            assert (blob.min(axis=0) - 4 <= crossing).all() and (
                crossing <= blob.max(axis=0) + 4
            ).all()
    assert len(seen) == 2

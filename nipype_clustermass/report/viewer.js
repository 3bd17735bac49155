// Starts each viewer, and moves it to the peak of a row that is clicked.
// brainsprite would write 7.0 as "7." on its colour bar.
displayFloat = (value) => value.toPrecision(3);

function startViewer(box) {
  const { shape, step, origin, range } = JSON.parse(box.dataset.settings);
  const axes = ["X", "Y", "Z"];
  const nbSlice = { X: shape[0], Y: shape[1], Z: shape[2] };
  const section = box.closest("section");
  // One figure is enough on a screen, unless it shows meshes, which the viewer cannot.
  if (section.id !== "clusters-1" && !box.dataset.partial) section.querySelector(".still").classList.add("in-print");
  box.hidden = false;
  const brain = brainsprite({
    canvas: `${box.id}-canvas`,
    sprite: "anatomy",
    nbSlice,
    overlay: { sprite: `${box.id}-overlay`, nbSlice },
    colorMap: { img: `${box.id}-colours`, min: range[0], max: range[1] },
    // brainsprite counts its slices from 1.
    affine: axes.map((_, row) => [...axes.map((_, i) => (i === row ? step : 0)), origin[row] - step]),
    flagCoordinates: true,
    nanValue: true,
    nbDecimals: 1,
    crosshair: true,
    colorCrosshair: "#00e676",
    sizeFont: 0.055,
    heightColorBar: 0.03,
  });

  function moveTo(mm) {
    axes.forEach((axis, i) => {
      const slice = Math.round((mm[i] - origin[i]) / step);
      brain.numSlice[axis] = Math.min(Math.max(slice, 0), shape[i] - 1);
      // A half goes to the even number, as in the table.
      brain.coordinatesSlice[axis] = Math.abs(mm[i] % 1) === 0.5 ? 2 * Math.round(mm[i] / 2) : mm[i];
    });
    brain.drawAll();
  }

  const peaks = section.querySelectorAll("[data-mm]");
  for (const peak of peaks) {
    peak.classList.add("goes");
    peak.tabIndex = 0;
    peak.addEventListener("click", (event) => {
      event.stopPropagation();
      section.querySelector(".chosen")?.classList.remove("chosen");
      peak.classList.add("chosen");
      moveTo(JSON.parse(peak.dataset.mm));
      box.scrollIntoView({ block: "nearest" });
    });
    peak.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && event.target === peak) peak.click();
    });
  }
  const first = section.querySelector(".found[data-mm]");
  if (first) moveTo(JSON.parse(first.dataset.mm));
}

window.addEventListener("load", () => document.querySelectorAll(".viewer").forEach(startViewer));

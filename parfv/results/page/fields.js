// The fields on a plane. After each zoom or pan, what is in view is drawn again from the mesh.

async function showFields(home, { sections, frame, domain }) {
  const controls = add(home, "div", { className: "controls" }), plot = add(home, "div", { className: "view" });
  const redraw = () => turn = turn.then(draw);
  const look = box => turn = turn.then(() => frameOn(box)).then(draw);
  const field = choice(controls, "Field", sections[0].layers.map(layer => layer.label), redraw);
  const plane = choice(controls, "Plane", sections.map(sheet => sheet.title), () => look(frame));
  const mesh = toggle(controls, "Mesh", false, redraw);
  const lines = toggle(controls, "Streamlines", true, redraw);
  const [long, short] = sections[0].axes.map(a => frame[1][a] - frame[0][a]).sort((a, b) => b - a);
  const equal = toggle(controls, "Equal scales", long < 8 * short, () => look(frame));
  add(controls, "button", { textContent: "First view", onclick: () => look(frame) });
  add(controls, "button", { textContent: "Whole domain", onclick: () => look(domain) });
  plane.parentNode.hidden = sections.length < 2;
  let shown = "", turn = Promise.resolve();

  function frameOn(box) {
    const [xaxis, yaxis] = sections[plane.selectedIndex].axes.map(a => (
      { title: { text: `${"xyz"[a]} [m]` }, range: [box[0][a], box[1][a]], showgrid: false, zeroline: false, ticks: "outside" }
    ));
    if (equal.checked) yaxis.scaleanchor = "x";
    const margin = { l: 70, r: 110, t: 30, b: 50, autoexpand: false };
    const layout = { xaxis, yaxis, margin, dragmode: "pan", plot_bgcolor: "#d9d9d9" };
    return Plotly.react(plot, [{ type: "heatmap", z: [[]] }], layout, { ...CONFIG, scrollZoom: true, doubleClick: false });
  }

  async function draw() {
    const sheet = sections[plane.selectedIndex], layer = sheet.layers[field.selectedIndex];
    const [[left, right], [bottom, top]] = [plot.layout.xaxis.range, plot.layout.yaxis.range];
    const width = Math.max(plot.clientWidth - 180, 50), height = plot.clientHeight - 80;
    const dx = (right - left) / width, dy = (top - bottom) / height;
    const view = { x0: left + dx / 2, y0: bottom + dy / 2, dx, dy, width, height }, pixels = inPixels(sheet, view);
    const parts = sheet.axes.map(a => sheet.layers.find(each => each.name === "uvw"[a])?.values);
    const flowing = lines.checked && parts.every(Boolean);
    const [image, u, v] = paint(sheet, pixels, view, [layer.values, ...(flowing ? parts : [])]);
    const canvas = Object.assign(document.createElement("canvas"), { width: 2 * width, height: 2 * height });
    const pen = canvas.getContext("2d");
    pen.setTransform(2, 0, 0, -2, 1, 2 * height - 1);
    if (mesh.checked) drawMesh(pen, sheet, pixels, view);
    if (flowing) drawStreamlines(pen, u, v, view);
    const [zmin, zmax] = colourRange(image, layer), [across, up] = sheet.axes.map(a => "xyz"[a]);
    const trace = {
      type: "heatmap", x0: view.x0, y0: view.y0, dx, dy, zmin, zmax, zsmooth: "fast", hoverongaps: false,
      z: Array.from({ length: height }, (_, row) => image.subarray(row * width, (row + 1) * width)),
      hovertemplate: `%{meta} = %{z:.5g}<br>${across} = %{x:.7g}, ${up} = %{y:.7g}<extra></extra>`,
      ...coloured(layer),
    };
    const overlay = { source: canvas.toDataURL(), xref: "x", yref: "y", x: left, y: top, sizex: right - left, sizey: top - bottom, sizing: "stretch" };
    shown = ranges();
    await Plotly.react(plot, [trace], { ...plot.layout, images: [overlay] });
  }

  const ranges = () => `${plot.layout.xaxis.range} ${plot.layout.yaxis.range}`;
  await look(frame);
  plot.on("plotly_relayout", () => turn = turn.then(() => ranges() !== shown && draw()));
}

// That of what is in view. A pressure's peaks, as in a sharp corner, are left out.
function colourRange(values, layer) {
  const sorted = values.filter(Number.isFinite).sort();
  const tail = ["p", "p_mean"].includes(layer.name) ? Math.floor(sorted.length / 1000) : 0;
  return [sorted[tail], sorted[sorted.length - 1 - tail]];
}

function coloured(layer) {
  const text = plain(layer.label), colorbar = { title: { text, side: "right" }, thickness: 14, exponentformat: "e" };
  return { colorscale: layer.colours, colorbar, meta: text };
}

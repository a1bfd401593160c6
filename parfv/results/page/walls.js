// The walls of a 3D run, which can be turned, with a plane through the fluid beside them.

async function showWalls(home, { walls, sections, near: frame }) {
  const controls = add(home, "div", { className: "controls" }), plot = add(home, "div", { className: "view" });
  const colour = choice(controls, "Walls", walls[0].layers.map(layer => layer.label), draw);
  const plane = choice(controls, "Plane", ["none", ...sections.map(sheet => sheet.title)], draw);
  const field = choice(controls, "On it", sections[0].layers.map(layer => layer.label), draw);
  const outer = toggle(controls, "Outer walls", false, draw), mesh = toggle(controls, "Mesh", false, draw);
  outer.parentNode.hidden = walls.length < 2;

  function surface(sheet, layer, [cmin, cmax], side) {
    const [x, y, z] = sheet.vertices, [i, j, k] = sheet.triangles, shown = coloured(layer);
    Object.assign(shown.colorbar, { x: side, len: 0.7 });
    return {
      type: "mesh3d", x, y, z, i, j, k, intensity: layer.values, cmin, cmax, ...shown, flatshading: true,
      lighting: { ambient: 0.75, diffuse: 0.45, specular: 0, fresnel: 0, facenormalsepsilon: 0 },
      hovertemplate: "%{meta} = %{intensity:.5g}<br>at %{x:.4g}, %{y:.4g}, %{z:.4g}<extra></extra>",
    };
  }

  function edges(sheet) {
    const [A, B] = sheet.triangles;
    const [x, y, z] = sheet.vertices.map(v => Array.from(A).flatMap((a, t) => [v[a], v[B[t]], null]));
    return { type: "scatter3d", mode: "lines", x, y, z, line: { color: "#222", width: 1 }, hoverinfo: "skip" };
  }

  function draw() {
    const sheets = outer.checked ? walls : walls.slice(0, 1), layer = sheet => sheet.layers[colour.selectedIndex];
    const sorted = layer(walls[0]).values.slice().sort(), tail = Math.floor(sorted.length / 200);
    const range = [sorted[tail], sorted[sorted.length - 1 - tail]];
    const traces = sheets.map((sheet, n) => ({ ...surface(sheet, layer(sheet), range, 1), showscale: !n }));
    if (mesh.checked) traces.push(...sheets.map(edges));
    if (plane.selectedIndex) {
      const sheet = sections[plane.selectedIndex - 1], own = sheet.layers[field.selectedIndex];
      traces.push(surface(sheet, own, colourRange(own.values, own), -0.1));
    }
    const sizes = frame[1].map((high, a) => high - frame[0][a]), longest = Math.max(...sizes);
    const scene = { aspectratio: {}, camera: { eye: { x: -1, y: -1.6, z: 0.8 } }, dragmode: "turntable" };
    [..."xyz"].forEach((name, a) => {
      const slack = 1e-3 * longest;
      scene[`${name}axis`] = { title: { text: `${name} [m]` }, range: [frame[0][a] - slack, frame[1][a] + slack], showspikes: false };
      scene.aspectratio[name] = 1.5 * sizes[a] / longest;
    });
    return Plotly.react(plot, traces, { scene, uirevision: 1, showlegend: false, margin: { l: 0, r: 0, t: 10, b: 0 } }, CONFIG);
  }

  await draw();
}

// Unpacking the page's data, and drawing its charts.

const CONFIG = { displaylogo: false, responsive: true, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d", "sendChartToCloud"] };
const TYPES = { float64: Float64Array, float32: Float32Array, int32: Int32Array };
const MODES = { line: "lines", dots: "markers", both: "lines+markers", published: "markers" };

// Plotly reads some tags in its labels.
const plain = text => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const add = (parent, tag, properties) => parent.appendChild(Object.assign(document.createElement(tag), properties));

function choice(parent, name, options, onchange) {
  const select = add(add(parent, "label", { textContent: `${name} ` }), "select", { name, onchange });
  options.forEach(textContent => add(select, "option", { textContent }));
  return select;
}

function toggle(parent, name, checked, onchange) {
  const label = add(parent, "label"), box = add(label, "input", { type: "checkbox", name, checked, onchange });
  label.append(` ${name}`);
  return box;
}

async function unpack(value) {
  if (value === null || typeof value !== "object") return value;
  if (!("packed" in value)) {
    for (const key in value) value[key] = await unpack(value[key]);
    return value;
  }
  const text = atob(value.packed), packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer()), bytes = new Uint8Array(planes.length);
  const size = TYPES[value.type].BYTES_PER_ELEMENT, count = planes.length / size;
  for (let b = 0; b < size; b++) for (let i = 0; i < count; i++) bytes[i * size + b] = planes[b * count + i];
  return new TYPES[value.type](bytes.buffer);
}

function showPanel(panel, number) {
  const traces = panel.curves.map(({ label, x, y, style, error }) => ({
    name: plain(label), x: typeof x[0] === "string" ? x.map(plain) : x, y, mode: MODES[style],
    error_y: { type: "data", array: error ?? [], visible: Boolean(error), thickness: 1 },
    marker: style === "published" ? { symbol: "circle-open", color: "black" } : { size: 4 },
  }));
  const axis = text => ({ title: { text: plain(text) }, exponentformat: "e", automargin: true, zeroline: false });
  const yaxis = { ...axis(panel.y_label), type: panel.scale === "log" ? "log" : "linear" };
  if (panel.scale === "reversed") yaxis.autorange = "reversed";
  if (panel.span) yaxis.range = panel.span;
  const layout = { xaxis: axis(panel.x_label), yaxis, margin: { l: 65, r: 10, t: 30, b: 45 }, legend: { orientation: "h", y: 1, yanchor: "bottom" } };
  return Plotly.newPlot(`panel-${number}`, traces, layout, CONFIG);
}

unpack(JSON.parse(document.getElementById("data").textContent)).then(async data => {
  if (data.sections) await showFields(document.getElementById("fields"), data);
  await Promise.all(data.panels.map(showPanel));
  if (data.walls) await showWalls(document.getElementById("walls"), data);
  document.body.dataset.ready = "yes";
});

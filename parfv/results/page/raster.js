"use strict";
// Drawing the visible part of a sheet. A window is {x0, y0, dx, dy, width, height}, where (x0, y0)
// is the centre of the lowest pixel on the left.

// Each vertex's place, in pixels.
function inPixels(sheet, view) {
  const [x, y] = sheet.axes.map(axis => sheet.vertices[axis]);
  return [Float64Array.from(x, v => (v - view.x0) / view.dx), Float64Array.from(y, v => (v - view.y0) / view.dy)];
}

// An image for each array of values at the vertices. It is NaN outside the sheet.
function paint(sheet, [x, y], { width, height }, arrays) {
  const images = arrays.map(() => new Float32Array(width * height).fill(NaN));
  const [A, B, C] = sheet.triangles;
  for (let t = 0; t < A.length; t++) {
    const a = A[t], b = B[t], c = C[t];
    const left = Math.max(Math.ceil(Math.min(x[a], x[b], x[c])), 0);
    const right = Math.min(Math.max(x[a], x[b], x[c]), width - 1);
    if (left > right) continue;
    const top = Math.min(Math.max(y[a], y[b], y[c]), height - 1);
    const ux = x[a] - x[c], uy = y[a] - y[c], vx = x[b] - x[c], vy = y[b] - y[c];
    const area = ux * vy - uy * vx;
    for (let row = Math.max(Math.ceil(Math.min(y[a], y[b], y[c])), 0); row <= top; row++) {
      for (let column = left; column <= right; column++) {
        const px = column - x[c], py = row - y[c];
        const s = (px * vy - py * vx) / area, r = (ux * py - uy * px) / area;
        if (!(s > -1e-9 && r > -1e-9 && s + r < 1 + 1e-9)) continue;
        for (let k = 0; k < arrays.length; k++) {
          const v = arrays[k];
          images[k][row * width + column] = s * v[a] + r * v[b] + (1 - s - r) * v[c];
        }
      }
    }
  }
  return images;
}

// The first two corners of a triangle are an edge of the mesh.
function drawMesh(pen, sheet, [x, y], { width, height }) {
  const [A, B] = sheet.triangles;
  Object.assign(pen, { strokeStyle: "#111", lineWidth: 0.3 });
  for (let t = 0; t < A.length; t++) {
    const a = A[t], b = B[t];
    if (Math.max(x[a], x[b]) < 0 || Math.min(x[a], x[b]) > width) continue;
    if (Math.max(y[a], y[b]) < 0 || Math.min(y[a], y[b]) > height) continue;
    pen.beginPath();
    pen.moveTo(x[a], y[a]);
    pen.lineTo(x[b], y[b]);
    pen.stroke();
  }
}

// A line starts in each coarse square that none has crossed, and ends where it meets another's.
function drawStreamlines(pen, u, v, { dx, dy, width, height }) {
  const gap = 16, across = Math.ceil(width / gap), taken = new Int32Array(across * Math.ceil(height / gap));
  const heading = (x, y) => {
    const i = Math.round(y) * width + Math.round(x), size = Math.hypot(u[i] / dx, v[i] / dy);
    return [u[i] / dx / size, v[i] / dy / size];
  };
  Object.assign(pen, { strokeStyle: "#fffb", lineWidth: 0.7 });
  for (let seed = 0; seed < taken.length; seed++) {
    if (taken[seed]) continue;
    const line = new Path2D(), claimed = [];
    for (const way of [1, -1]) {
      let x = (seed % across + 0.5) * gap, y = (Math.floor(seed / across) + 0.5) * gap;
      line.moveTo(x, y);
      for (let step = 0, at = seed; step < 4000; step++) {
        const [a, b] = heading(x, y), [p, q] = heading(x + way * a / 2, y + way * b / 2);
        x += way * p, y += way * q;
        if (!(x >= 0 && x < width - 1 && y >= 0 && y < height - 1)) break;
        const square = Math.floor(y / gap) * across + Math.floor(x / gap);
        if (square !== at && taken[square]) break;
        if (!taken[square]) claimed.push(square);
        taken[at = square] = 1;
        line.lineTo(x, y);
      }
    }
    if (claimed.length > 5) pen.stroke(line);
    else claimed.forEach(square => taken[square] = 0);
  }
}

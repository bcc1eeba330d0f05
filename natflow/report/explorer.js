// Three slices through a volume map. Clicking or dragging in one moves the others.
const anatomy = JSON.parse(document.getElementById("anatomy").textContent);
const LARGEST = 32767, NO_VALUE = -32768, ZOOM = 1.6;

async function unpack(text, Kind) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Kind(await new Response(stream).arrayBuffer());
}

const apply = (affine, p) => affine.map((r) => r[0] * p[0] + r[1] * p[1] + r[2] * p[2] + r[3]);

function offset(shape, voxel) {
  const [x, y, z] = voxel.map(Math.round);
  const inside = x >= 0 && y >= 0 && z >= 0 && x < shape[0] && y < shape[1] && z < shape[2];
  return inside ? (x * shape[1] + y) * shape[2] + z : -1;
}

async function explore(box) {
  const map = JSON.parse(box.querySelector("script").textContent);
  const [grey, coded, kept] = await Promise.all([
    unpack(anatomy.grey, Uint8Array), unpack(map.coded, Int16Array), unpack(map.kept, Uint8Array),
  ]);
  const [only, floor] = box.querySelectorAll("input");
  const canvases = [...box.querySelectorAll("canvas")];
  const cursor = apply(anatomy.toVoxel, map.peak);
  const across = [[1, 2], [0, 2], [0, 1]];
  const scale = ZOOM * 200 / Math.max(...anatomy.shape.map((n, axis) => n * anatomy.mm[axis]));
  const inMap = (voxel) => offset(map.shape, apply(map.toVoxel, apply(anatomy.toWorld, voxel)));
  const number = (code) => (code / LARGEST * map.top).toPrecision(3);
  only.checked = map.isThresholded;
  only.parentElement.hidden = !map.isThresholded;

  function voxelAt(axis, x, y) {
    const voxel = [...cursor], [u, v] = across[axis];
    voxel[u] = x * anatomy.shape[u] - 0.5;
    voxel[v] = (1 - y) * anatomy.shape[v] - 0.5;
    return voxel;
  }

  function colour(voxel, least, isThresholded) {
    const at = inMap(voxel), code = at < 0 ? NO_VALUE : coded[at];
    if (code !== NO_VALUE && Math.abs(code) >= least && (kept[at] || !isThresholded)) {
      return anatomy.colours[Math.round(32 + 32 * code / LARGEST)];
    }
    const level = grey[offset(anatomy.shape, voxel)] ?? 255;
    return [level, level, level];
  }

  function draw() {
    const least = floor.value * LARGEST, isThresholded = only.checked;
    canvases.forEach((canvas, axis) => {
      const {width, height} = canvas, pen = canvas.getContext("2d"), [u, v] = across[axis];
      const picture = pen.createImageData(width, height);
      picture.data.fill(255);
      for (let y = 0; y < height; y++) {
        for (let x = 0; x < width; x++) {
          const voxel = voxelAt(axis, (x + 0.5) / width, (y + 0.5) / height);
          picture.data.set(colour(voxel, least, isThresholded), 4 * (y * width + x));
        }
      }
      pen.putImageData(picture, 0, 0);
      pen.fillStyle = "#009e7399";
      pen.fillRect(Math.floor((cursor[u] + 0.5) / anatomy.shape[u] * width), 0, 1, height);
      pen.fillRect(0, Math.floor((1 - (cursor[v] + 0.5) / anatomy.shape[v]) * height), width, 1);
    });
    const at = inMap(cursor), [x, y, z] = apply(anatomy.toWorld, cursor).map(Math.round);
    const value = at < 0 || coded[at] === NO_VALUE ? "no value" : number(coded[at]);
    const [hidden, here] = box.querySelectorAll("output");
    hidden.textContent = number(least);
    here.textContent = `x = ${x}, y = ${y}, z = ${z} mm: ${value}`;
  }

  canvases.forEach((canvas, axis) => {
    [canvas.width, canvas.height] = across[axis].map(
      (side) => Math.ceil(anatomy.shape[side] * anatomy.mm[side] * scale));
    canvas.onpointerdown = canvas.onpointermove = (event) => {
      if (!event.buttons) return;
      const x = event.offsetX / canvas.clientWidth, y = event.offsetY / canvas.clientHeight;
      cursor.splice(0, 3, ...voxelAt(axis, x, y));
      draw();
    };
  });
  const stops = anatomy.colours.map((rgb) => `rgb(${rgb})`);
  const [low, key, high] = box.querySelectorAll(".key span");
  key.style.background = `linear-gradient(to right, ${stops})`;
  [low.textContent, high.textContent] = [number(-LARGEST), number(LARGEST)];
  only.oninput = floor.oninput = draw;
  draw();
}

for (const box of document.querySelectorAll("details.explorer")) {
  if (box.open) explore(box);
  else box.addEventListener("toggle", () => explore(box), {once: true});
}

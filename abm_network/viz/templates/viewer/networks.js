const SIDE = 600;
const MOST_ZOOM = 8;
let zoom = 1;

// The twin of `route` in drawing.py.
function route({ points, bends, radius }, i, j) {
  const [[x1, y1], [x2, y2]] = [points[i], points[j]];
  const side = (2 * (bends?.[i][j] ?? 0)) / Math.hypot(x2 - x1, y2 - y1);
  const pull = [(x1 + x2) / 2 - side * (y2 - y1), (y1 + y2) / 2 + side * (x2 - x1)];
  const rim = ([x, y]) => {
    const share = radius / Math.hypot(pull[0] - x, pull[1] - y);
    return [x + share * (pull[0] - x), y + share * (pull[1] - y)];
  };
  return `M${rim(points[i])} Q${pull} ${rim(points[j])}`;
}

const hasLink = (panel, i, j) => panel.links[i * panel.size + j] > 0;

// A link that was drawn for want of an answer stays a guess until the run changes it.
const isGuessed = (panel, i, j) => hasLink(panel, i, j) && round < panel.guessedUntil.get(i * panel.size + j);

function drawPair(panel, low, high) {
  const key = low * panel.size + high;
  const [forward, back] = [hasLink(panel, low, high), hasLink(panel, high, low)];
  if (!forward && !back) {
    panel.lines.get(key)?.remove();
    panel.lines.delete(key);
    return;
  }
  if (!panel.lines.has(key)) panel.lines.set(key, panel.layer.appendChild(makeSvg("path", {})));
  const [i, j] = forward ? [low, high] : [high, low];
  const kind = forward && back ? "mutual" : "one-way";
  const guessed = isGuessed(panel, i, j) || isGuessed(panel, j, i);
  setAttributes(panel.lines.get(key), { class: kind, "data-i": i, "data-j": j, "data-guessed": guessed, d: route(panel.frame, i, j) });
}

function toggleLinks(panel, pairs) {
  const touched = new Set();
  for (const [i, j] of pairs) {
    panel.count += (panel.links[i * panel.size + j] ^= 1) ? 1 : -1;
    touched.add(Math.min(i, j) * panel.size + Math.max(i, j));
  }
  for (const key of touched) drawPair(panel, Math.floor(key / panel.size), key % panel.size);
  panel.element.querySelector(".link-count").textContent = panel.count / (panel.undirected ? 2 : 1);
}

function showLinks(panel) {
  const wanted = countUpTo(panel.changes, round);
  const between = panel.changes.slice(Math.min(wanted, panel.applied), Math.max(wanted, panel.applied));
  toggleLinks(panel, between.map(([, i, j]) => [i, j]));
  panel.applied = wanted;
}

function lightUp(panel) {
  const index = panel.seats.indexOf(selected?.seat);
  panel.svg.classList.toggle("following", index >= 0);
  panel.nodes.forEach((node, other) => {
    node.classList.toggle("selected", other === index);
    node.classList.toggle("near", index >= 0 && (hasLink(panel, index, other) || hasLink(panel, other, index)));
  });
  for (const { dataset } of panel.lines.values()) {
    const isLit = String(Number(dataset.i) === index || Number(dataset.j) === index);
    if (dataset.lit !== isLit) dataset.lit = isLit;
  }
}

function colourAgents() {
  const k = byId("colour").selectedIndex;
  if (k < 0) return;
  const { colours } = run.covariates[k];
  for (const panel of inView(run.panels)) {
    panel.nodes.forEach((node, index) => {
      const circle = node.querySelector("circle");
      const fill = colours.get(valueNow(panel.covariates[k][index])) ?? "#ffffff";
      if (circle.getAttribute("fill") !== fill) circle.setAttribute("fill", fill);
    });
  }
}

function showLegend() {
  const entries = run.covariates[byId("colour").selectedIndex]?.legend ?? [];
  const swatch = (colour) => Object.assign(make("i", ""), { style: `background:${colour}` });
  byId("levels").replaceChildren(...entries.map(([label, colour]) => make("span", "", swatch(colour), label)));
  colourAgents();
}

// Each half of a line is as wide as the number that the agent at that end holds for the other.
function drawWidths() {
  const k = byId("width").selectedIndex;
  if (!run.pairValues.length) return;
  const tables = inView(played).map((panel) => panel.pairValues[k]?.map(valueNow) ?? []);
  const widest = tables.flat(2).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  byId("widest").textContent = widest ? `(the widest is ${rounded(widest)}, and each end shows its own agent's)` : "";
  inView(played).forEach(({ frame, svg }, place) => {
    const lines = document.createDocumentFragment();
    tables[place].forEach((row, i) =>
      row.forEach((value, j) => {
        const width = (0.6 * frame.radius * Math.abs(value)) / widest;
        if (i === j || !(width > 0.1)) return;
        const [from, to] = [frame.points[i], frame.points[j]];
        const d = `M${from} L${from.map((start, axis) => (start + to[axis]) / 2)}`;
        lines.append(makeSvg("path", { d, class: value < 0 ? "negative" : "", "stroke-width": width, "data-i": i, "data-j": j }));
      }),
    );
    svg.querySelector(".widths").replaceChildren(lines);
  });
}

function centreOn(panel, point) {
  const half = SIDE / 2 / zoom;
  panel.centre = point.map((place) => Math.max(half, Math.min(SIDE - half, place)));
  panel.svg.setAttribute("viewBox", [...panel.centre.map((place) => place - half), 2 * half, 2 * half].join(" "));
  panel.svg.classList.toggle("zoomed", zoom > 1);
}

// The chosen agent stays in sight.
function zoomBy(factor) {
  zoom = Math.max(1, Math.min(MOST_ZOOM, zoom * factor));
  for (const panel of run.panels) centreOn(panel, panel.frame.points[panel.seats.indexOf(selected?.seat)] ?? panel.centre);
  byId("zoom-in").disabled = zoom === MOST_ZOOM;
  byId("zoom-out").disabled = zoom === 1;
}

function allowPanning(panel) {
  let last = null;
  panel.svg.addEventListener("pointerdown", (event) => (last = event));
  panel.svg.addEventListener("pointermove", (event) => {
    if (!event.buttons || !last) return;
    const scale = panel.svg.getScreenCTM().a;
    const moved = [event.clientX - last.clientX, event.clientY - last.clientY];
    centreOn(panel, panel.centre.map((place, axis) => place - moved[axis] / scale));
    last = event;
  });
  panel.svg.addEventListener("pointerleave", () => (last = null));
  panel.svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return; // which a pinch on a touchpad sets too
    event.preventDefault();
    zoomBy(event.deltaY < 0 ? 1.15 : 1 / 1.15);
  });
}

function setUpPanel(panel, number) {
  const element = byId(`panel-${number}`);
  const size = panel.frame.ids.length;
  Object.assign(panel, { element, size, number, count: 0, applied: 0, lines: new Map(), centre: [SIDE / 2, SIDE / 2] });
  panel.links = new Uint8Array(size * size);
  panel.card = byId(`meeting-${number}`);
  panel.svg = element.querySelector(".network");
  panel.layer = element.querySelector(".links");
  panel.nodes = [...element.querySelectorAll(".agent")];
  panel.nodes.forEach((node, index) => {
    const choose = () => select(selected?.panel === panel && selected.seat === panel.seats[index] ? null : panel, index);
    node.addEventListener("click", choose);
    node.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      choose();
    });
  });
  panel.guessedUntil = new Map(panel.guessed.map(([i, j]) => [i * size + j, Infinity]));
  for (const [at, i, j] of panel.changes) {
    if (at < panel.guessedUntil.get(i * size + j)) panel.guessedUntil.set(i * size + j, at);
  }
  panel.silent.forEach((index) => panel.nodes[index].classList.add("silent"));
  round = -Infinity;
  toggleLinks(panel, panel.start);
  allowPanning(panel);
}

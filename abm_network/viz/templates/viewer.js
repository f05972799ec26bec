"use strict";
const run = JSON.parse(document.getElementById("run").textContent);
const byId = (id) => document.getElementById(id);
const played = run.panels.filter((panel) => !panel.observed);
const lastRound = Math.max(...played.map((panel) => panel.meetings.length));
const firstRound = -Math.max(...played.map((panel) => panel.settling.length));
const changeRounds = [...new Set(played.flatMap((p) => p.changes.map(([at]) => at)))].sort((a, b) => a - b);
const LINE_COLOURS = ["#111827", "#0072B2", "#a84700", "#7e3fbf"];
let round = 0;
let selected = null;
let playing = null;

// Text only ever enters the page as text nodes, so a name in the data cannot become markup.
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

const makeSvg = (tag, attributes) =>
  setAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
const decimal = (value) => (value === null ? "undefined" : value.toFixed(Math.abs(value) < 100 ? 3 : 1));
const percent = (chance) => `${Number((100 * chance).toPrecision(3))}%`;

// The number of leading items at or before a round, in a list sorted by round.
function countUpTo(items, at, roundOf = (item) => item[0]) {
  let low = 0;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (roundOf(items[middle]) <= at) low = middle + 1;
    else high = middle;
  }
  return low;
}

const valueNow = (history) => history[countUpTo(history, Math.max(round, 0)) - 1][1];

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

// A link that was drawn for want of an answer stays a guess until the run changes it.
const isGuessed = (panel, i, j) => panel.links[i * panel.size + j] > 0 && round < panel.guessedUntil.get(i * panel.size + j);

function nameOf({ frame }, index) {
  const [id, label] = [frame.ids[index], frame.labels[index]];
  return id.includes(label.replace("…", "")) ? id : `${id} (${label})`;
}

function drawPair(panel, low, high) {
  const key = low * panel.size + high;
  const [forward, back] = [panel.links[key], panel.links[high * panel.size + low]];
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

function setUpPanel(panel, number) {
  const element = byId(`panel-${number}`);
  const size = panel.frame.ids.length;
  Object.assign(panel, { element, size, number, count: 0, applied: 0, lines: new Map() });
  panel.links = new Uint8Array(size * size);
  panel.layer = element.querySelector(".links");
  panel.nodes = [...element.querySelectorAll(".agent")];
  panel.nodes.forEach((node, index) => {
    const select = () => {
      selected = selected?.panel === panel && selected.index === index ? null : { panel, index };
      showAgent();
    };
    node.addEventListener("click", select);
    node.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      select();
    });
  });
  panel.guessedUntil = new Map(panel.guessed.map(([i, j]) => [i * size + j, Infinity]));
  for (const [at, i, j] of panel.changes) {
    if (at < panel.guessedUntil.get(i * size + j)) panel.guessedUntil.set(i * size + j, at);
  }
  panel.silent.forEach((index) => panel.nodes[index].classList.add("silent"));
  round = firstRound;
  toggleLinks(panel, panel.start);
}

// A name with a dot is one feature of the term before the dot.
function gainTable(names, title, gains) {
  const parts = gains.map((gain, k) => ({ name: names[k], gain }));
  const terms = parts.filter(({ name }) => !name.includes("."));
  const total = terms.reduce((sum, { gain }) => sum + gain, 0);
  const scale = Math.max(1, Math.abs(total), ...gains.map(Math.abs));
  const row = (name, gain, className) => {
    const bar = make("i", "");
    const width = (50 * Math.abs(gain)) / scale;
    bar.style.cssText = `width:${width}%;margin-left:${gain < 0 ? 50 - width : 50}%;background:${gain < 0 ? "#6b7280" : "#009E73"}`;
    return make("tr", className, make("td", "", name), make("td", "bar", bar), make("td", "number", decimal(gain)));
  };
  const rows = terms.flatMap((term) => [
    row(term.name, term.gain, "part"),
    ...parts
      .filter(({ name }) => name.startsWith(`${term.name}.`))
      .map(({ name, gain }) => row(name.slice(term.name.length + 1), gain, "feature")),
  ]);
  return make("table", "gains", ...rows, row(title, total, "total"));
}

const signed = (value) => (value === null ? "undefined" : `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(2)}`);
const share = (chance) => (chance === null ? "not known" : chance < 0.0001 ? "under 0.01%" : percent(chance));

function optionWords(panel, { variable }, { other, step }) {
  if (!step) return "change nothing";
  if (variable !== null) return `${step > 0 ? "raise" : "lower"} ${variable}`;
  return `${step > 0 ? "link to" : "drop"} ${nameOf(panel, other)}`;
}

// An actor's turn: the likeliest options, each with its chance and the parts of its log odds.
function showTurn(panel, card, turn) {
  const options = turn.options.toSorted((a, b) => (b.chance ?? 0) - (a.chance ?? 0));
  const taken = options.find((option) => option.taken);
  const rows = options.map((option) => {
    const reasons = option.reasons.map(([name, gain]) => `${name}\u00a0${signed(gain)}`).join(", ");
    const what = make("td", "", optionWords(panel, turn, option) + (option.taken ? " ✓" : ""), make("small", "reasons muted", reasons));
    return make("tr", option.taken ? "option taken" : "option", what, make("td", "number", share(option.chance)));
  });
  const rest = 1 - options.reduce((sum, { chance }) => sum + (chance ?? 1), 0);
  if (rest > 1e-5) rows.push(make("tr", "rest muted", make("td", "", "any other link"), make("td", "number", share(rest))));
  card.append(
    make("p", "", make("strong", "who", `${nameOf(panel, turn.i)} has a turn`), ` to change ${turn.variable ?? "a link"}.`),
    make("p", taken?.step ? "decision changed" : "decision", `Decided: ${taken ? optionWords(panel, turn, taken) : "by their own rule"}.`),
    make("table", "options", ...rows),
    make("p", "muted", "Under each option are the parts of its log odds against changing nothing."),
  );
}

function showMeeting(panel) {
  const card = byId(`meeting-${panel.number}`);
  const meeting = round > 0 ? panel.meetings[round - 1] : round < 0 ? panel.settling[panel.settling.length + round - 1] : null;
  const line = panel.element.querySelector(".meeting");
  const isTurn = meeting && !Array.isArray(meeting);
  line.setAttribute("visibility", meeting && !(isTurn && meeting.i === meeting.j) ? "visible" : "hidden");
  panel.nodes.forEach((node, index) => node.classList.toggle("acting", Boolean(isTurn) && index === meeting.i));
  card.replaceChildren(make("h2", "", played.length > 1 ? `This round: ${panel.name}` : "This round"));
  if (panel.policyChanges.length) {
    const times = panel.policyChanges.map(([at, what]) => `${what} ${at === round ? "now" : `after round ${at}`}`);
    card.append(make("p", "muted", `The policy ${times.join(", and ")}.`));
  }
  if (!meeting) {
    const idle = `${panel.settling.length ? "New classmates have settled." : `Nobody has ${panel.byActors ? "had a turn" : "met"} yet.`} Press Step or Play.`;
    const period = panel.newPeriods.indexOf(round) + 2;
    const quiet = period > 1 ? `Period ${period} begins. Whatever changed here happened between the periods.` : panel.byActors ? "Nobody had a turn in this short time." : "Nobody met.";
    card.append(make("p", "muted", round > panel.meetings.length ? "This group's period is over." : round ? quiet : idle));
    return;
  }
  if (isTurn) {
    if (meeting.i !== meeting.j) line.setAttribute("d", route(panel.frame, meeting.i, meeting.j));
    showTurn(panel, card, meeting);
    return;
  }
  const [i, j, meetingChance, linkChance, was, now, free, rule, ...gains] = meeting;
  const names = [nameOf(panel, i), nameOf(panel, j)];
  line.setAttribute("d", route(panel.frame, i, j));
  const odds = meetingChance === null ? ["by the matcher's own rule"] : ["a ", make("span", "meeting-chance", percent(meetingChance)), " chance"];
  const chance = linkChance === null ? "not known" : make("strong", "link-chance", percent(linkChance));
  const verdict = [["Decided: no link, as before.", "Decided: the link is made."], ["Decided: the link is dropped.", "Decided: the link is kept."]][was][now];
  const blocked = round < 0 ? "No change: only new classmates settle, within any limits." : "No change: this link is fixed, or someone has no room.";
  card.append(
    make("p", "", make("strong", "who", `${names[0]} meets ${names[1]}`), " (", ...odds, ")"),
    make("p", was === now ? "decision" : "decision changed", free ? verdict : blocked),
    make("p", "", "Chance of having the link: ", chance, ". ", make("span", "rule", run.rules[rule])),
    ...gains.map((byTerm, k) => gainTable(round > 0 ? panel.parts : panel.settlingParts, `gain to ${names[k]}`, byTerm)),
  );
}

function showAgent() {
  const seat = selected?.panel.seats[selected.index];
  for (const panel of run.panels) {
    panel.nodes.forEach((node, index) => node.classList.toggle("selected", panel.seats[index] === seat));
  }
  if (!selected) {
    byId("agent").replaceChildren(make("p", "muted", "Click an agent to see its covariates, friends and utility."));
    return;
  }
  const { panel, index } = selected;
  const named = (link) =>
    panel.seats
      .flatMap((_, other) => {
        const [i, j] = link(other);
        return panel.links[i * panel.size + j] ? nameOf(panel, other) + (isGuessed(panel, i, j) ? " (guessed)" : "") : [];
      })
      .join(", ") || "nobody";
  const seenIn = new Set(played.filter(({ seats }) => seats.includes(seat)).map(({ policy }) => policy));
  const absent = [...new Set(played.map(({ policy }) => policy))].filter((policy) => !seenIn.has(policy));
  const remarks = absent.map((policy) => `Under ${policy}, this pupil is not in the group shown.`);
  if (panel.silent.includes(index)) remarks.push("This pupil gave no full answer in the survey.");
  const row = (name, value, className = "") => make("tr", "", make("td", "muted", name), make("td", className, value));
  byId("agent").replaceChildren(
    make("h2", "", `Agent ${nameOf(panel, index)} `, make("span", "muted", panel.name)),
    ...remarks.map((remark) => make("p", "remark", remark)),
    make(
      "table",
      "",
      ...(panel.observed || round < 0 ? [] : [row("utility", decimal(valueNow(panel.utilities[index])), "utility")]),
      row("friends", named((other) => [index, other]), "friends"),
      row("named by", named((other) => [other, index])),
      ...run.covariates.map(({ name }, k) => row(name, valueNow(panel.covariates[k][index]))),
    ),
  );
}

function colourAgents() {
  const k = byId("colour").selectedIndex;
  if (k < 0) return;
  const { colours } = run.covariates[k];
  for (const panel of run.panels) {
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

function makeChart(name, k) {
  const known = run.panels.flatMap((panel) => panel.values[k]).filter((value) => value !== null);
  const [low, high] = [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
  const y = (value) => (high > low ? 95 - (90 * (value - low)) / (high - low) : 50).toFixed(1);
  const zero = firstRound ? 300 : 0; // a long settling must not squeeze the period
  const x = (at) => (at < 0 ? zero * (1 - at / firstRound) : zero + ((1000 - zero) * at) / Math.max(lastRound, 1)).toFixed(1);
  const svg = makeSvg("svg", { viewBox: "0 0 1000 100", preserveAspectRatio: "none" });
  if (firstRound) svg.append(makeSvg("rect", { class: "settling", width: x(0), height: 100 }));
  const readouts = run.panels.map((panel) => {
    const values = panel.values[k];
    const steps = values.map((value, n) => {
      const at = x(n ? panel.measuredAt[n] : firstRound);
      const joined = n > 0 && values[n - 1] !== null;
      return (joined ? `H${at}` : "") + (value === null ? "" : joined ? `V${y(value)}` : `M${at},${y(value)}`);
    });
    const colour = panel.observed ? "#007a59" : LINE_COLOURS[panel.number % LINE_COLOURS.length];
    const d = steps.join("") + (values.at(-1) === null ? "" : "H1000");
    svg.append(makeSvg("path", { d, stroke: colour, "stroke-dasharray": panel.observed ? "4 3" : "none" }));
    const value = make("span", `value-${panel.number}`);
    const label = make("span", "", panel.observed ? "observed " : `${panel.name} `, value);
    label.style.color = colour;
    label.hidden = panel.observed && values[0] === null;
    return { label, show: () => (value.textContent = decimal(values[Math.max(countUpTo(panel.measuredAt, round, (at) => at) - 1, 0)])) };
  });
  const cursor = svg.appendChild(makeSvg("line", { class: "cursor", y1: 0, y2: 100 }));
  const seek = (event) => {
    const box = svg.getBoundingClientRect();
    const past = (1000 * (event.clientX - box.left)) / box.width - zero;
    if (event.buttons) goTo(Math.round(past < 0 && zero ? (-firstRound * past) / zero : (lastRound * past) / (1000 - zero)));
  };
  svg.addEventListener("pointerdown", seek);
  svg.addEventListener("pointermove", seek);
  const ticks = (className, ...labels) => make("div", className, ...labels.map((label) => make("span", "", label)));
  const tick = (value) => (known.length ? String(Number(value.toPrecision(3))) : "");
  const plot = make("div", "plot", ticks("y-axis", tick(high), tick(low)), svg, ticks("x-axis", firstRound ? "settling" : 0, "round", lastRound));
  const chart = make("section", "chart", make("h2", "", name), plot, make("div", "values", ...readouts.map((r) => r.label)));
  byId("charts").append(setAttributes(chart, { "data-measure": name }));
  return () => {
    setAttributes(cursor, { x1: x(round), x2: x(round) });
    readouts.forEach((readout) => readout.show());
  };
}

function goTo(target) {
  round = Math.max(firstRound, Math.min(lastRound, target));
  for (const panel of played) {
    const wanted = countUpTo(panel.changes, round);
    const between = panel.changes.slice(Math.min(wanted, panel.applied), Math.max(wanted, panel.applied));
    toggleLinks(panel, between.map(([, i, j]) => [i, j]));
    panel.applied = wanted;
    showMeeting(panel);
  }
  byId("scrub").value = byId("round").textContent = round;
  byId("back").disabled = byId("previous-change").disabled = round === firstRound;
  byId("phase").textContent = round < 0 ? "Settling: round" : "Round";
  byId("forward").disabled = byId("next-change").disabled = round === lastRound;
  charts.forEach((update) => update());
  colourAgents();
  showAgent();
}

function togglePlay() {
  playing = playing ? null : { due: 0, time: performance.now() };
  byId("play").textContent = playing ? "Pause" : "Play";
  if (playing && round === lastRound) goTo(0);
  const clock = playing;
  const tick = (time) => {
    if (!clock || playing !== clock) return;
    clock.due += (Math.max(0, time - clock.time) * byId("speed").value) / 1000;
    clock.time = time;
    if (clock.due >= 1) goTo(round + Math.floor(clock.due));
    clock.due %= 1;
    if (round === lastRound) togglePlay();
    else requestAnimationFrame(tick);
  };
  requestAnimationFrame(tick);
}

const changesUpTo = (at) => countUpTo(changeRounds, at, (item) => item);
const actions = {
  back: () => goTo(round - 1),
  forward: () => goTo(round + 1),
  "previous-change": () => goTo(changeRounds[changesUpTo(round - 1) - 1] ?? firstRound),
  "next-change": () => goTo(changeRounds[changesUpTo(round)] ?? lastRound),
  play: togglePlay,
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
document.addEventListener("keydown", (event) => {
  const action = {
    ArrowLeft: actions[event.shiftKey ? "previous-change" : "back"],
    ArrowRight: actions[event.shiftKey ? "next-change" : "forward"],
    Home: () => goTo(firstRound),
    End: () => goTo(lastRound),
    " ": togglePlay,
  }[event.key];
  const ownsKey = event.target.matches("select") || (event.key === " " && event.target.matches("#compare, button, .agent"));
  if (!action || ownsKey || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  action();
});

run.panels.forEach(setUpPanel);
for (const covariate of run.covariates) {
  covariate.colours = new Map(covariate.colours);
  byId("colour").append(new Option(covariate.name, covariate.name, false, covariate.name === run.colour));
}
const charts = run.measures.map(makeChart);
byId("scrub").max = byId("rounds").textContent = lastRound;
byId("scrub").min = firstRound;
byId("settle").hidden = !firstRound;
byId("settle").addEventListener("click", () => {
  goTo(firstRound);
  byId("speed").value = firstRound < -1000 ? 200 : 20;
  if (!playing) togglePlay();
});
byId("scrub").addEventListener("input", (event) => goTo(Number(event.target.value)));
byId("colour").addEventListener("change", showLegend);
const compare = () => (run.panels.at(-1).element.hidden = !byId("compare").checked);
byId("compare")?.addEventListener("change", compare);
if (byId("compare")) compare();
showLegend();
goTo(0);

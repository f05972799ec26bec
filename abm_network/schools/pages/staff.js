"use strict";
const board = JSON.parse(document.getElementById("board").textContent);
const byId = (id) => document.getElementById(id);
const everyone = board.names.map((_, pupil) => pupil);
const friends = everyone.map(() => []);
const admirers = everyone.map(() => []);
for (const [from, to] of board.choices) {
  friends[from].push(to);
  admirers[to].push(from);
}

// Every change makes a new state, so that undoing is going back to the one before.
let state = { plan: 0, classes: board.plans[0].classes, locked: [] };
let saved = state;
let selected = null;
const earlier = [];

// Text is only ever added as text, so that no name can act as markup.
function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// The forms of lists/checks.py.
const FORMS = {
  Total({ agents, weights, classes, low, high, words, is_count }, plan) {
    const totals = new Map(classes.map((group) => [group, 0]));
    agents.forEach((agent, k) => totals.has(plan[agent]) && totals.set(plan[agent], totals.get(plan[agent]) + weights[k]));
    return [...totals]
      .filter(([, total]) => total < low || total > high)
      .map(([group, total]) => ({ text: `${board.classes[group]} ${is_count ? `has ${total} ` : ""}${words}`, agents: [] }));
  },
  Company({ agent, others, low, high, words }, plan) {
    const count = others.filter((other) => plan[other] === plan[agent]).length;
    return count < low || count > high ? [{ text: words, agents: [agent] }] : [];
  },
  Places({ agents, allowed, high, words }, plan) {
    const outside = agents.filter((agent, k) => !allowed[k].includes(plan[agent])).length;
    return outside > high ? [{ text: words, agents: agents.length === 1 ? agents : [] }] : [];
  },
};

const inClass = (pupil, others) => others.filter((other) => state.classes[other] === state.classes[pupil]);
const isSurveyed = (pupil) => board.old[pupil] !== "";
const hasNoFriend = (pupil) => friends[pupil].length > 0 && !inClass(pupil, friends[pupil]).length;
const isUnchosen = (pupil) => isSurveyed(pupil) && !inClass(pupil, admirers[pupil]).length;

function change(changes, message) {
  earlier.push(state);
  state = { ...state, ...changes };
  draw(message);
}

function move(pupil, group) {
  if (state.locked.includes(pupil)) return draw(`${board.names[pupil]} is locked.`);
  if (group === state.classes[pupil] || !(group in board.classes)) return;
  selected = pupil;
  const classes = state.classes.map((old, k) => (k === pupil ? group : old));
  change({ classes }, `${board.names[pupil]} is now in ${board.classes[group]}.`);
}

function toggleLock(pupil) {
  const was = state.locked.includes(pupil);
  selected = pupil;
  change({ locked: was ? state.locked.filter((k) => k !== pupil) : [...state.locked, pupil] }, `${board.names[pupil]} is ${was ? "unlocked" : "locked"}.`);
}

function undo() {
  if (!earlier.length) return;
  state = earlier.pop();
  draw("Undone.");
}

function card(pupil, isStale, isFlagged) {
  const locked = state.locked.includes(pupil);
  const traits = board.traits
    .filter(({ values, levels, usual }) => levels && !usual.includes(values[pupil]))
    .map(({ name, values }) => `${name} ${values[pupil]}`);
  const kept = friends[pupil].length
    ? `Keeps ${inClass(pupil, friends[pupil]).length} of ${friends[pupil].length}`
    : !isSurveyed(pupil) ? "New" : board.silent[pupil] ? "No answer" : "Named nobody";
  const risk = `Forecast risk ${Math.round(100 * board.plans[state.plan].risks[pupil])}%`;
  const lock = make("button", { tabindex: -1, "aria-pressed": locked }, locked ? "Unlock" : "Lock");
  lock.onclick = (event) => (event.stopPropagation(), toggleLock(pupil));
  const element = make(
    "li",
    { class: "pupil", tabindex: 0, draggable: !locked, "data-pupil": pupil, "data-id": board.keys.id[pupil] },
    make("b", {}, board.names[pupil]),
    make("span", {}, [board.old[pupil] && `From ${board.old[pupil]}`, ...traits, board.notes[pupil]].filter(Boolean).join(" · ")),
    make("span", { class: hasNoFriend(pupil) || isUnchosen(pupil) ? "alone" : "" }, `${kept} · chosen by ${inClass(pupil, admirers[pupil]).length} here`),
    make("span", { class: isStale ? "stale" : "" }, risk),
    lock,
  );
  element.classList.toggle("locked", locked);
  element.classList.toggle("flagged", isFlagged);
  return element;
}

function makeUp(members) {
  return board.traits.map(({ name, values, levels }) => {
    const here = members.map((pupil) => values[pupil]);
    const text = levels
      ? levels.map((level) => `${level} ${here.filter((value) => value === level).length}`).join(", ")
      : here.length ? `mean ${Number((here.reduce((a, b) => a + b, 0) / here.length).toPrecision(3))}` : "";
    return make("div", {}, `${name}: ${text}`);
  });
}

function column(name, group, flagged) {
  const members = everyone.filter((pupil) => state.classes[pupil] === group);
  const made = board.plans[state.plan].classes;
  const isStale = everyone.some((pupil) => (made[pupil] === group) !== (state.classes[pupil] === group));
  return make(
    "div",
    { class: "class", "data-group": group, "data-name": name },
    make("h3", {}, name, " ", make("small", {}, `${members.length} pupils`)),
    make("div", { class: "makeup" }, ...makeUp(members)),
    make("ul", {}, ...members.map((pupil) => card(pupil, isStale, flagged.has(pupil)))),
  );
}

function ruleItem({ name, isWish, uncovered, breaches }) {
  const style = breaches.length ? (isWish ? "missed" : "broken") : "kept";
  const verdict = { kept: "kept", missed: "not met", broken: "broken" }[style];
  const details = [
    ...breaches.map(({ text }) => make("li", { class: "breach" }, text)),
    ...uncovered.map((text) => make("li", { class: "muted" }, text)),
  ];
  return make("li", { class: style, "data-rule": name }, `${breaches.length ? "✗" : "✓"} ${name}: ${verdict}`, make("ul", {}, ...details));
}

function showSelected() {
  byId("chosen").hidden = selected === null;
  for (const element of document.querySelectorAll(".pupil")) {
    const pupil = Number(element.dataset.pupil);
    element.classList.toggle("selected", pupil === selected);
    element.classList.toggle("friend", selected !== null && friends[selected].includes(pupil));
  }
  if (selected === null) return;
  const listed = (pupils) => pupils.map((k) => `${board.names[k]} (${board.classes[state.classes[k]]})`).join(", ") || "nobody";
  const where = make("select", {}, ...board.classes.map((name) => make("option", {}, name)));
  where.selectedIndex = state.classes[selected];
  where.onchange = () => move(selected, where.selectedIndex);
  byId("chosen").replaceChildren(
    make("h3", {}, board.names[selected]),
    make("p", {}, `Chose: ${board.silent[selected] ? "no answer" : listed(friends[selected])}`),
    make("p", {}, `Chosen by: ${listed(admirers[selected])}`),
    make("label", {}, "Class ", where),
  );
}

function draw(message = "") {
  const rules = board.rules.map((rule) => ({ ...rule, breaches: rule.checks.flatMap((check) => FORMS[check.form](check, state.classes)) }));
  const flagged = new Set(rules.flatMap(({ breaches }) => breaches.flatMap(({ agents }) => agents)));
  byId("classes").replaceChildren(...board.classes.map((name, group) => column(name, group, flagged)));
  byId("rules").replaceChildren(...rules.map(ruleItem));
  const facts = [["With none of their chosen friends", hasNoFriend], ["Chosen by no classmate", isUnchosen]];
  byId("facts").replaceChildren(
    make("tr", {}, ...["", "Now", "These lists"].map((text) => make("th", {}, text))),
    ...facts.map(([text, applies], k) => make("tr", {}, make("th", {}, text), make("td", {}, `${board.now[k]}`), make("td", {}, `${everyone.filter(applies).length}`))),
  );
  const [broken, missed] = [false, true].map((wish) => rules.filter(({ isWish }) => isWish === wish).flatMap(({ breaches }) => breaches).length);
  byId("status").textContent = `${message} Breaches of the rules: ${broken}. Wishes not met: ${missed}.`;
  byId("status").className = broken ? "broken" : "";
  byId("undo").disabled = !earlier.length;
  byId("which").selectedIndex = state.plan;
  showSelected();
  document.querySelector(".pupil.selected")?.focus({ preventScroll: true });
}

function save() {
  // A leading quote keeps a spreadsheet from running a name as a formula.
  const cell = (text) => `"${(/^ *[=+\-@\t\r]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
  const made = board.planned ?? board.plans[state.plan].classes;
  const rows = everyone.map((pupil) => [
    ...Object.values(board.keys).map((values) => String(values[pupil])),
    board.names[pupil],
    board.classes[state.classes[pupil]],
    board.classes[made[pupil]],
    state.locked.includes(pupil) ? "yes" : "no",
  ]);
  const header = [...Object.keys(board.keys), "pupil", "new_group", "planned", "locked"];
  const text = [header, ...rows].map((row) => `${row.map(cell).join(",")}\r\n`).join("");
  make("a", { href: URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" })), download: "lists.csv" }).click();
  saved = state;
}

const pupilOf = (event) => Number(event.target.closest?.(".pupil")?.dataset.pupil ?? NaN);
let dragged = null;
const listeners = {
  focusin(event) {
    if (Number.isNaN(pupilOf(event))) return;
    selected = pupilOf(event);
    showSelected();
  },
  dragstart(event) {
    dragged = pupilOf(event);
    event.dataTransfer.setData("text/plain", "");
  },
  dragover(event) {
    event.preventDefault();
    for (const element of document.querySelectorAll(".class")) element.classList.toggle("over", element.contains(event.target));
  },
  dragend: () => document.querySelector(".over")?.classList.remove("over"),
  drop(event) {
    event.preventDefault();
    const target = event.target.closest(".class");
    if (target && dragged in everyone) move(dragged, Number(target.dataset.group));
    dragged = null;
  },
  keydown(event) {
    const pupil = pupilOf(event);
    const actions = {
      ArrowLeft: () => move(pupil, state.classes[pupil] - 1),
      ArrowRight: () => move(pupil, state.classes[pupil] + 1),
      ArrowUp: () => event.target.previousElementSibling?.focus(),
      ArrowDown: () => event.target.nextElementSibling?.focus(),
      l: () => toggleLock(pupil),
      L: () => toggleLock(pupil),
    };
    if (Number.isNaN(pupil) || !actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key]();
    document.activeElement.scrollIntoView({ block: "nearest" });
  },
};
for (const [name, listener] of Object.entries(listeners)) byId("classes").addEventListener(name, listener);

byId("which").append(...board.plans.map(({ name }) => make("option", {}, name)));
byId("which").onchange = ({ target: { selectedIndex: plan } }) => {
  const classes = board.plans[plan].classes.map((group, pupil) => (state.locked.includes(pupil) ? state.classes[pupil] : group));
  change({ plan, classes }, state.locked.length ? "Locked pupils stay where they were." : "");
};
byId("undo").onclick = undo;
byId("save").onclick = save;
byId("print").onclick = () => window.print();
document.addEventListener("keydown", (event) => (event.ctrlKey || event.metaKey) && event.key === "z" && undo());
window.addEventListener("beforeunload", (event) => state !== saved && event.preventDefault());
draw();

// Text is only ever added as text, so that no name can act as markup.
function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const cardOf = (pupil) => document.querySelector(`.pupil[data-pupil="${pupil}"]`);
const membersOf = (group) => everyone.filter((pupil) => classOf(pupil) === group);
const lockWord = (pupil) => (state.locked.includes(pupil) ? "Unlock" : "Lock");
const searchable = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function matches(pupil) {
  const known = searchable(`${board.names[pupil]} ${board.keys.id[pupil]}`);
  return searchable(byId("search").value).split(/\s+/).every((word) => known.includes(word));
}

function keptInWords(pupil) {
  if (friends[pupil].length) return `Keeps ${inClass(pupil, friends[pupil]).length} of ${friends[pupil].length}`;
  if (!isSurveyed(pupil)) return "New";
  return board.silent[pupil] ? "No answer" : "Named nobody";
}

function card(pupil, isStale) {
  const locked = state.locked.includes(pupil);
  const traits = board.traits
    .filter(({ values, levels, usual }) => levels && !usual.includes(values[pupil]))
    .map(({ name, values }) => `${name} ${values[pupil]}`);
  const guessed = friends[pupil].filter((other) => isGuess(pupil, other)).map((other) => board.names[other]);
  const risks = board.plans[state.plan].risks;
  const lines = [
    ["", [board.old[pupil] && `From ${board.old[pupil]}`, ...traits, board.notes[pupil]].filter(Boolean).join(" · ")],
    [hasNoFriend(pupil) || isUnchosen(pupil) ? "alone" : "", `${keptInWords(pupil)} · chosen by ${inClass(pupil, admirers[pupil]).length} here`],
    ["alone", isParted(pupil) && "Parted from all returned friends"],
    ["guessed", guessed.length && `Only a guess: ${guessed.join(", ")}`],
    ...board.binds[pupil].map((text) => ["binds", text]),
    [isStale ? "stale" : "", risks && `Forecast risk ${Math.round(100 * risks[pupil])}%`],
  ];
  const lock = make("button", { tabindex: -1, "aria-pressed": locked }, lockWord(pupil));
  lock.onclick = () => toggleLock(pupil);
  return make(
    "li",
    { class: locked ? "pupil locked" : "pupil", tabindex: -1, draggable: !locked, "data-pupil": pupil, "data-id": board.keys.id[pupil] },
    lock,
    make("b", {}, board.names[pupil]),
    ...lines.filter(([, text]) => text).map(([style, text]) => make("span", { class: style }, text)),
  );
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

function column(name, group) {
  const [members, made] = [membersOf(group), asMade.lists[state.plan]];
  const isStale = everyone.some((pupil) => (made[pupil] === group) !== (classOf(pupil) === group));
  return make(
    "div",
    { class: "class", "data-group": group, "data-name": name },
    make("h3", {}, name, " ", make("small", {}, `${members.length} pupils`)),
    make(
      "div",
      { class: "members", tabindex: -1 },
      make("div", { class: "makeup" }, ...makeUp(members)),
      make("ul", {}, ...members.map((pupil) => card(pupil, isStale))),
    ),
  );
}

function door(name, group) {
  const names = membersOf(group).map((pupil) => make("li", {}, board.doorNames[pupil]));
  const label = board.synthetic ? [" ", make("span", { class: "badge" }, "Synthetic data")] : [];
  return make("section", { class: "door" }, make("h2", {}, name, ...label), make("ul", {}, ...names));
}

const VERDICTS = { broken: "broken", missed: "not met", kept: "kept" }; // in the order shown

function checked(rule) {
  const breaches = rule.checks.flatMap((check) => FORMS[check.form](check));
  return { ...rule, breaches, style: breaches.length ? (rule.isWish ? "missed" : "broken") : "kept" };
}

function ruleItem({ name, style, uncovered, breaches }) {
  const details = [
    ...breaches.map(({ text }) => make("li", { class: "breach" }, text)),
    ...uncovered.map((text) => make("li", { class: "muted" }, text)),
  ];
  return make("li", { class: style, "data-rule": name }, `${breaches.length ? "✗" : "✓"} ${name}: ${VERDICTS[style]}`, make("ul", {}, ...details));
}

function showFacts() {
  const facts = [
    ["With none of their chosen friends", everyone.filter(hasNoFriend).length],
    ["Chosen by no classmate", everyone.filter(isUnchosen).length],
    ["Parted from all returned friends", everyone.filter(isParted).length],
    ["Choices kept", board.choices.filter(([from, to]) => classOf(from) === classOf(to)).length],
  ];
  const cells = (tag, now, planned) => [...(board.now ? [now] : []), planned].map((text) => make(tag, {}, `${text}`));
  byId("facts").replaceChildren(
    make("tr", {}, make("th"), ...cells("th", "Now", "These lists")),
    ...facts.map(([text, count], k) => make("tr", {}, make("th", {}, text), ...cells("td", board.now?.[k], count))),
  );
}

// Only one card is a stop for Tab, so that the panel is the next.
function markCards() {
  const reachable = selected !== null && matches(selected) ? selected : everyone.find(matches);
  for (const element of document.querySelectorAll(".pupil")) {
    const pupil = Number(element.dataset.pupil);
    element.classList.toggle("selected", pupil === selected);
    element.classList.toggle("friend", selected !== null && friends[selected].includes(pupil));
    element.classList.toggle("unmatched", !matches(pupil));
    element.tabIndex = pupil === reachable ? 0 : -1;
  }
}

function showSelected() {
  markCards();
  if (selected === null) return byId("chosen").replaceChildren(make("p", { class: "muted" }, "Choose a child to see their friends, and to move or lock them."));
  const listed = (pupils, isGuessed) =>
    pupils.map((k) => `${board.names[k]} (${board.classes[classOf(k)]}${isGuessed(k) ? ", a guess" : ""})`).join(", ") || "nobody";
  const where = make("select", { id: "where" }, ...board.classes.map((name) => make("option", {}, name)));
  where.selectedIndex = classOf(selected);
  where.onchange = () => move(selected, where.selectedIndex);
  const lock = make("button", { id: "lock" }, lockWord(selected));
  lock.onclick = () => toggleLock(selected);
  byId("chosen").replaceChildren(
    make("h3", {}, board.names[selected]),
    make("p", {}, make("label", {}, "Class ", where), " ", lock),
    make("p", {}, `Chose: ${board.silent[selected] ? "no answer" : listed(friends[selected], (k) => isGuess(selected, k))}`),
    make("p", {}, `Chosen by: ${listed(admirers[selected], (k) => isGuess(k, selected))}`),
  );
}

// Redrawing replaces the cards, and must not lose the place or the focus.
function draw(message = "") {
  const [focused, wasOnCard] = [document.activeElement.id, document.activeElement.closest(".pupil")];
  const scrolled = [...document.querySelectorAll(".members")].map((list) => list.scrollTop);
  const rules = board.rules.map(checked);
  const ruled = (verdict) => rules.filter(({ style }) => style === verdict);
  const [broken, missed] = ["broken", "missed"].map((verdict) => ruled(verdict).flatMap(({ breaches }) => breaches));
  byId("classes").replaceChildren(...board.classes.map(column));
  for (const [style, breaches] of [["flagged", broken], ["wished", missed]]) {
    for (const pupil of breaches.flatMap(({ agents }) => agents)) cardOf(pupil).classList.add(style);
  }
  byId("doors").replaceChildren(...board.classes.map(door));
  byId("rules").replaceChildren(...Object.keys(VERDICTS).flatMap(ruled).map(ruleItem));
  byId("verdicts").scrollTop = 0;
  const pressing = broken.find(({ agents }) => agents.includes(selected)) ?? broken[0];
  byId("status").textContent = `${message} ${pressing ? `Broken: ${pressing.text}. ` : ""}Breaches of the rules: ${broken.length}. Wishes not met: ${missed.length}.`;
  byId("status").className = pressing ? "broken" : "";
  byId("undo").disabled = !earlier.length;
  byId("which").selectedIndex = state.plan;
  showFacts();
  showSelected();
  document.querySelectorAll(".members").forEach((list, k) => (list.scrollTop = scrolled[k] ?? 0));
  (wasOnCard ? cardOf(selected) : byId(focused))?.focus({ preventScroll: true });
}

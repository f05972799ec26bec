// The words of each round come from explaining.py, as a text or as places among the elements.
function built(place) {
  const item = run.elements[place];
  if (!Array.isArray(item)) return item;
  const [tag, className, style, ...children] = item.map(built);
  return Object.assign(make(tag, className, ...children), { style });
}

function whyIdle(panel) {
  if (round > 0) return "This group's period is over.";
  if (round < 0) return panel.settling.length ? "The settling is yet to begin." : "This group waits while new classmates settle.";
  return `Nobody has ${panel.byActors ? "had a turn" : "met"} yet. Press Step or Play.`;
}

function showRound(panel) {
  const entry = round > 0 ? panel.rounds[round - 1] : panel.settling[panel.settling.length + round - 1];
  const [i, j, isTurn, ...elements] = entry ?? [];
  const line = panel.element.querySelector(".meeting");
  line.setAttribute("visibility", i === j ? "hidden" : "visible");
  if (i !== j) line.setAttribute("d", route(panel.frame, i, j));
  panel.nodes.forEach((node, index) => node.classList.toggle("acting", Boolean(isTurn) && index === i));
  const remarks = entry ? [] : [whyIdle(panel)];
  if (entry && !round) remarks.push("New classmates have settled, with this last round. Press Step or Play.");
  if (panel.policyChanges.length) {
    const times = panel.policyChanges.map(([at, what]) => `${what} ${at === round ? "now" : `after round ${at}`}`);
    remarks.unshift(`The policy ${times.join(", and ")}.`);
  }
  panel.card.replaceChildren(
    make("h2", "", played.length > 1 ? `This round: ${panel.name}` : "This round"),
    ...remarks.map((remark) => make("p", "muted", remark)),
    ...elements.map(built),
  );
}

function namesLinked(panel, linkTo) {
  const names = panel.frame.names.flatMap((name, other) => {
    const [i, j] = linkTo(other);
    return hasLink(panel, i, j) ? name + (isGuessed(panel, i, j) ? " (guessed)" : "") : [];
  });
  return names.join(", ") || "nobody";
}

function largestFirst(panel, numbers) {
  const held = panel.frame.names.map((name, other) => ({ name, value: numbers[other] })).filter(({ value }) => value);
  held.sort((a, b) => Math.abs(b.value) - Math.abs(a.value));
  return held.map(({ name, value }) => `${name}:\u00a0${rounded(value)}`).join(", ") || "none";
}

// It has a column for each run that holds the agent.
function showAgent() {
  byId("agent").classList.toggle("chosen", Boolean(selected));
  if (!selected) {
    byId("agent").replaceChildren(make("p", "muted", "Click an agent to follow it, and to see its covariates, friends and utility."));
    return;
  }
  const { panel: clicked, seat } = selected;
  const columns = (clicked.observed ? [clicked] : played).filter(({ seats }) => seats.includes(seat)).sort((a, b) => a.place - b.place);
  const row = (name, cellOf, className = "") => {
    const cells = columns.map((panel) => cellOf(panel, panel.seats.indexOf(seat)));
    const isShared = !className && new Set(cells).size === 1;
    const shown = isShared ? [setAttributes(make("td", "", cells[0]), { colspan: cells.length })] : cells.map((cell) => make("td", className, cell));
    return make("tr", "", make("td", "muted", name), ...shown);
  };
  const policies = new Set(played.map(({ policy }) => policy));
  for (const { policy, seats } of played) if (seats.includes(seat)) policies.delete(policy);
  const remarks = [...policies].map((policy) => `Under ${policy}, this pupil is in no group that this page holds. View their own group to follow them.`);
  const index = clicked.seats.indexOf(seat);
  if (clicked.silent.includes(index)) remarks.push("This pupil gave no full answer in the survey.");
  const close = setAttributes(make("button", "", "×"), { "aria-label": "Stop following" });
  close.addEventListener("pointerdown", () => select(null)); // in play, a click would outlast it
  close.addEventListener("click", () => select(null));
  const utility = (panel, i) => decimal(valueNow(panel.utilities[i]));
  byId("agent").replaceChildren(
    close,
    make("h2", "", `Agent ${clicked.frame.names[index]} `, make("span", "muted", clicked.name)),
    ...remarks.map((remark) => make("p", "remark", remark)),
    make(
      "table",
      "",
      ...(columns.length > 1 ? [make("tr", "", make("td", ""), ...columns.map(({ policy }) => make("th", "", policy))), row("group", ({ group }) => group, "group")] : []),
      row("friends", (panel, i) => namesLinked(panel, (other) => [i, other]), "friends"),
      row("named by", (panel, i) => namesLinked(panel, (other) => [other, i]), "admirers"),
      ...(clicked.observed || round < 0 ? [] : [row("utility", utility, "utility")]),
      ...run.covariates.map(({ name }, k) => row(name, (panel, i) => valueNow(panel.covariates[k][i]))),
      ...(clicked.observed ? [] : run.pairValues).map((name, k) => row(name, (panel, i) => largestFirst(panel, valueNow(panel.pairValues[k][i])))),
    ),
  );
}

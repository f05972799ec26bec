let playing = null;
let charts = [];
let changeRounds = [];
let arrangement = "";

function goTo(target) {
  round = Math.max(firstRound, Math.min(lastRound, target));
  played.forEach(showLinks);
  inView(played).forEach(showRound);
  inView(run.panels).forEach(lightUp);
  const [phase, number, total] = round < 0 ? ["Settling:", round - firstRound, -firstRound] : ["Round", round, lastRound];
  byId("phase").textContent = phase;
  byId("round").textContent = number;
  byId("rounds").textContent = total;
  byId("scrub").value = markOf(round);
  byId("scrub").ariaValueText = `${phase} ${number} of ${total}`;
  byId("back").disabled = byId("previous-change").disabled = round === firstRound;
  byId("forward").disabled = byId("next-change").disabled = round === lastRound;
  charts.forEach((update) => update());
  colourAgents();
  drawWidths();
  showAgent();
}

// Under each policy, a group that is aside takes the place of the others while it holds the agent.
function panelsWanted() {
  const followed = played.filter((panel) => panel.isAside && panel.seats.includes(selected?.seat));
  const policies = [...new Set(played.map(({ policy }) => policy))];
  const wanted = policies.flatMap((name) => {
    const aside = followed.filter(({ policy }) => policy === name);
    return aside.length ? aside : played.filter(({ policy, isAside }) => policy === name && !isAside);
  });
  return [...wanted, ...run.panels.filter(({ observed }) => observed && byId("compare").checked)];
}

function arrange() {
  const wanted = panelsWanted();
  const numbers = wanted.map(({ number }) => number).join();
  if (numbers !== arrangement) {
    arrangement = numbers;
    for (const panel of run.panels) {
      panel.place = wanted.includes(panel) ? wanted.indexOf(panel) : wanted.length;
      for (const part of [panel.element, panel.card].filter(Boolean)) {
        part.hidden = !wanted.includes(panel);
        part.style.setProperty("--place", 2 * panel.place + 1);
      }
    }
    lastRound = Math.max(...inView(played).map((panel) => panel.rounds.length));
    firstRound = -Math.max(...inView(played).map((panel) => panel.settling.length)) || 0;
    changeRounds = [...new Set(inView(played).flatMap((panel) => panel.eventful))].sort((a, b) => a - b);
    setAttributes(byId("scrub"), { min: firstMark(), max: lastRound });
    byId("settle").hidden = !firstRound;
    byId("charts").replaceChildren();
    charts = run.measures.map(makeChart);
  }
  goTo(round);
}

function select(panel, index) {
  selected = panel && { panel, seat: panel.seats[index] };
  arrange();
  zoomBy(1);
}

// By id, or by a covariate called name. While typing, only a text that fits one agent chooses it.
function search(takesFirst) {
  const text = byId("search").value.trim().toLowerCase();
  const fitting = agentsByName.filter(({ texts }) => texts.some((name) => name.includes(text)));
  const exact = fitting.filter(({ texts }) => texts.includes(text));
  const [first, second] = exact.length ? exact : fitting;
  byId("not-found").textContent = first ? "" : "Nobody has that name.";
  if (!text) select(null);
  else if (first && (takesFirst || !second)) select(first.panel, first.index);
}

function listAgents() {
  const named = run.covariates.findIndex(({ name }) => name.toLowerCase() === "name");
  const bySeat = new Map();
  for (const panel of played) {
    panel.seats.forEach((seat, index) => {
      if (bySeat.has(seat)) return;
      const texts = [panel.frame.ids[index], ...(named < 0 ? [] : [panel.covariates[named][index][0][1]])];
      byId("names").append(...texts.map((text) => new Option("", text)));
      bySeat.set(seat, { panel, index, texts: texts.map((text) => text.toLowerCase()) });
    });
  }
  return [...bySeat.values()];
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

function watchSettling() {
  goTo(firstRound);
  byId("speed").value = firstRound < -1000 ? 200 : 20;
  if (!playing) togglePlay();
}

const changesUpTo = (at) => countUpTo(changeRounds, at, (item) => item);
const actions = {
  back: () => goTo(round - 1),
  forward: () => goTo(round + 1),
  "previous-change": () => goTo(changeRounds[changesUpTo(round - 1) - 1] ?? firstRound),
  "next-change": () => goTo(changeRounds[changesUpTo(round)] ?? lastRound),
  "zoom-in": () => zoomBy(2),
  "zoom-out": () => zoomBy(0.5),
  play: togglePlay,
  settle: watchSettling,
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
document.addEventListener("keydown", (event) => {
  const action = {
    ArrowLeft: actions[event.shiftKey ? "previous-change" : "back"],
    ArrowRight: actions[event.shiftKey ? "next-change" : "forward"],
    Home: () => goTo(firstRound),
    End: () => goTo(lastRound),
    Escape: () => select(null),
    " ": togglePlay,
  }[event.key];
  const ownsKey = event.target.matches("select, #search") || (event.key === " " && event.target.matches("#compare, button, .agent"));
  if (!action || ownsKey || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  action();
});

run.panels.forEach(setUpPanel);
const agentsByName = listAgents();
for (const covariate of run.covariates) {
  covariate.colours = new Map(covariate.colours);
  byId("colour").append(new Option(covariate.name, covariate.name, false, covariate.name === run.colour));
}
byId("width").append(...[...run.pairValues, "nothing"].map((name) => new Option(name)));
byId("scrub").addEventListener("input", (event) => goTo(roundAt(Number(event.target.value))));
byId("search").addEventListener("input", () => search(false));
byId("search").addEventListener("keydown", (event) => event.key === "Enter" && search(true));
byId("colour").addEventListener("change", showLegend);
byId("width").addEventListener("change", drawWidths);
byId("compare")?.addEventListener("change", arrange);
round = 0;
select(null);
showLegend();

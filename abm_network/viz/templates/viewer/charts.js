const LINE_COLOURS = ["#111827", "#0072B2", "#a84700", "#7e3fbf"];

// It returns the function that brings the chart up to the round.
function makeChart(name, k) {
  const panels = run.panels.filter((panel) => panel.observed || !panel.element.hidden).sort((a, b) => a.place - b.place);
  const known = panels.flatMap((panel) => panel.values[k]).filter((value) => value !== null);
  const [low, high] = [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
  const span = periodMarks() - firstMark();
  const x = (at) => ((1000 * (markOf(at) - firstMark())) / span).toFixed(1);
  const y = (value) => (high > low ? 95 - (90 * (value - low)) / (high - low) : 50).toFixed(1);
  const svg = makeSvg("svg", { viewBox: "0 0 1000 100", preserveAspectRatio: "none" });
  if (firstRound) svg.append(makeSvg("rect", { class: "settling", width: x(0), height: 100 }));
  const readouts = panels.map((panel, place) => {
    const values = panel.values[k];
    const steps = values.map((value, n) => {
      const at = x(n ? panel.measuredAt[n] : firstRound);
      const joined = n > 0 && values[n - 1] !== null;
      return (joined ? `H${at}` : "") + (value === null ? "" : joined ? `V${y(value)}` : `M${at},${y(value)}`);
    });
    const colour = panel.observed ? "#007a59" : LINE_COLOURS[place % LINE_COLOURS.length];
    const d = steps.join("") + (values.at(-1) === null ? "" : "H1000");
    svg.append(makeSvg("path", { d, stroke: colour, "stroke-dasharray": panel.observed ? "4 3" : "none" }));
    const value = make("span", `value-${panel.number}`);
    const label = make("span", "", panel.observed ? "observed " : `${panel.name} `, value);
    label.style.color = colour;
    label.hidden = panel.observed && values[0] === null;
    const show = () => {
      const now = values[Math.max(countUpTo(panel.measuredAt, round, (at) => at) - 1, 0)];
      value.textContent = now === null && round < 0 ? "not yet" : decimal(now);
    };
    return { label, show };
  });
  const cursor = svg.appendChild(makeSvg("line", { class: "cursor", y1: 0, y2: 100 }));
  const seek = (event) => {
    const box = svg.getBoundingClientRect();
    if (event.buttons) goTo(roundAt(firstMark() + (span * (event.clientX - box.left)) / box.width));
  };
  svg.addEventListener("pointerdown", seek);
  svg.addEventListener("pointermove", seek);
  const ticks = (className, ...labels) => make("div", className, ...labels.map((label) => make("span", "", label)));
  const tick = (value) => (known.length ? rounded(value) : "");
  const plot = make("div", "plot", ticks("y-axis", tick(high), tick(low)), svg, ticks("x-axis", ...(firstRound ? ["settling"] : [0, "round"]), lastRound));
  const title = name.split(/(?=[_(])/).flatMap((part) => [part, document.createElement("wbr")]); // where it may break
  const chart = make("section", "chart", make("h2", "", ...title), plot, make("div", "values", ...readouts.map((r) => r.label)));
  byId("charts").append(setAttributes(chart, { "data-measure": name }));
  return () => {
    setAttributes(cursor, { x1: x(round), x2: x(round) });
    readouts.forEach((readout) => readout.show());
  };
}

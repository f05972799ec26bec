"use strict";
const board = JSON.parse(document.getElementById("board").textContent);
const byId = (id) => document.getElementById(id);
const everyone = board.alphabetical;
const [friends, admirers] = [0, 1].map(() => everyone.map(() => []));
for (const [from, to] of board.choices) {
  friends[from].push(to);
  admirers[to].push(from);
}
const returned = friends.map((named, pupil) => named.filter((other) => admirers[pupil].includes(other)));
const guesses = new Set(board.doubtful.map(String));
const isGuess = (from, to) => guesses.has(`${from},${to}`);

// Every change makes a new state, so that undoing is going back to the one before.
// Each plan has its own lists, with whatever edits were made to it.
const asMade = { plan: 0, lists: board.plans.map(({ classes }) => classes), locked: board.locked };
let state = asMade;
let selected = null;
const earlier = [];

const classOf = (pupil) => state.lists[state.plan][pupil];
const inClass = (pupil, others) => others.filter((other) => classOf(other) === classOf(pupil));
const isSurveyed = (pupil) => board.old[pupil] !== "";
const lacksAll = (pupil, others) => others.length > 0 && !inClass(pupil, others).length;
const hasNoFriend = (pupil) => lacksAll(pupil, friends[pupil]);
const isParted = (pupil) => lacksAll(pupil, returned[pupil]);
const isUnchosen = (pupil) => isSurveyed(pupil) && !inClass(pupil, admirers[pupil]).length;

// The forms of lists/checks.py.
const FORMS = {
  Total({ agents, weights, classes, low, high, words, is_count, never_one, is_personal }) {
    const totals = new Map(classes.map((group) => [group, 0]));
    agents.forEach((agent, k) => totals.has(classOf(agent)) && totals.set(classOf(agent), totals.get(classOf(agent)) + weights[k]));
    return [...totals]
      .filter(([, total]) => total < low || total > high || (never_one && total === 1))
      .map(([group, total]) => ({
        text: `${board.classes[group]} ${is_count ? `has ${total} ` : ""}${words}`,
        agents: is_personal ? agents.filter((agent) => classOf(agent) === group) : [],
      }));
  },
  Company({ agent, others, low, high, words, is_shared }) {
    const count = inClass(agent, others).length;
    return count < low || count > high ? [{ text: words, agents: [agent, ...(is_shared ? others : [])] }] : [];
  },
  Places({ agents, allowed, high, words }) {
    const outside = agents.filter((agent, k) => !allowed[k].includes(classOf(agent))).length;
    return outside > high ? [{ text: words, agents: agents.length === 1 ? agents : [] }] : [];
  },
};

function change(changes, message) {
  earlier.push(state);
  state = { ...state, ...changes };
  remember();
  draw(message);
}

function move(pupil, group) {
  if (state.locked.includes(pupil)) return draw(`${board.names[pupil]} is locked.`);
  if (group === classOf(pupil) || !(group in board.classes)) return;
  selected = pupil;
  const lists = state.lists.with(state.plan, state.lists[state.plan].with(pupil, group));
  change({ lists }, `${board.names[pupil]} is now in ${board.classes[group]}.`);
  cardOf(pupil).scrollIntoView({ block: "nearest", inline: "nearest" });
}

function toggleLock(pupil) {
  const was = state.locked.includes(pupil);
  selected = pupil;
  change({ locked: was ? state.locked.filter((k) => k !== pupil) : [...state.locked, pupil] }, `${board.names[pupil]} is ${was ? "unlocked" : "locked"}.`);
}

function showPlan(plan) {
  const isEdited = String(state.lists[state.plan]) !== String(asMade.lists[state.plan]);
  const classes = state.lists[plan].map((group, pupil) => (state.locked.includes(pupil) ? classOf(pupil) : group));
  const remarks = [isEdited && `Your edits to ${board.plans[state.plan].name} are kept there.`, state.locked.length && "Locked pupils stay where they were."];
  change({ plan, lists: state.lists.with(plan, classes) }, remarks.filter(Boolean).join(" "));
}

function undo() {
  if (!earlier.length) return;
  state = earlier.pop();
  remember();
  draw("Undone.");
}

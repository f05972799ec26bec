"use strict";
const run = JSON.parse(document.getElementById("run").textContent);
const byId = (id) => document.getElementById(id);
const played = run.panels.filter((panel) => !panel.observed);
const inView = (panels) => panels.filter((panel) => !panel.element.hidden);
const SETTLING_SHARE = 0.2; // of the slider and the charts, so that it cannot squeeze the period
let [firstRound, round, lastRound] = [0, 0, 0]; // the rounds of a settling count up to 0
let selected = null;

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
const rounded = (value) => String(Number(value.toPrecision(3)));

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

// A mark is a round, but for the settling, whose marks are drawn together to fit its share.
const periodMarks = () => Math.max(lastRound, 1);
const firstMark = () => (firstRound ? (-periodMarks() * SETTLING_SHARE) / (1 - SETTLING_SHARE) : 0);
const markOf = (at) => (at < 0 ? (at * firstMark()) / firstRound : at);
const roundAt = (mark) => Math.round(mark < 0 && firstRound ? (mark * firstRound) / firstMark() : mark);

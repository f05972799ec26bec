const pupilOf = (event) => Number(event.target.closest?.(".pupil")?.dataset.pupil ?? NaN);

function showMatches() {
  markCards();
  const count = everyone.filter(matches).length;
  if (!byId("search").value) return draw();
  byId("status").textContent = count ? `Pupils found: ${count}. Press Enter to go to the first.` : "Nobody has that name.";
}

function goToFirstMatch() {
  const pupil = everyone.find(matches);
  if (pupil === undefined) return;
  byId("search").value = "";
  selected = pupil;
  draw();
  cardOf(pupil).focus();
}

function focusBeside(element, side) {
  do element = element[side];
  while (element?.classList.contains("unmatched"));
  element?.focus();
}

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
    if (target && Number.isInteger(dragged)) move(dragged, Number(target.dataset.group));
    dragged = null;
  },
  keydown(event) {
    const pupil = pupilOf(event);
    if (Number.isNaN(pupil) || event.ctrlKey || event.metaKey || event.altKey) return;
    const action = {
      ArrowLeft: () => move(pupil, classOf(pupil) - 1),
      ArrowRight: () => move(pupil, classOf(pupil) + 1),
      ArrowUp: () => focusBeside(cardOf(pupil), "previousElementSibling"),
      ArrowDown: () => focusBeside(cardOf(pupil), "nextElementSibling"),
      " ": () => toggleLock(pupil),
    }[event.key];
    if (action) {
      event.preventDefault();
      action();
    } else if (event.key.length === 1) {
      byId("search").value = "";
      byId("search").focus(); // in time for the letter to be typed there
    }
  },
};
for (const [name, listener] of Object.entries(listeners)) byId("classes").addEventListener(name, listener);

byId("which").append(...board.plans.map(({ name }) => make("option", {}, name)));
byId("which").hidden = board.plans.length < 2;
byId("which").onchange = ({ target }) => showPlan(target.selectedIndex);
byId("search").oninput = showMatches;
byId("search").addEventListener("keydown", ({ key }) => key === "Enter" && goToFirstMatch());
byId("undo").onclick = undo;
byId("save").onclick = save;
byId("load").onclick = () => byId("file").click();
byId("file").onchange = async ({ target }) => {
  if (target.files.length) await load(target.files[0]);
  target.value = ""; // so that the same file can be loaded again
};
byId("reset").onclick = () => change(asMade, "These are the lists as they were made. Undo brings your edits back.");
byId("print").onclick = () => window.print();
document.addEventListener("keydown", (event) => (event.ctrlKey || event.metaKey) && event.key === "z" && event.target !== byId("search") && undo());
window.addEventListener("beforeunload", (event) => state !== saved && event.preventDefault());
state = saved = recalled();
draw(JSON.stringify(state) === JSON.stringify(asMade) ? "" : "These are the lists as you left them.");

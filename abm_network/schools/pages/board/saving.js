// The browser keeps only numbers, under a digest of the plan, and no name.
const STORE = `abm-network lists ${board.digest}`;
let saved = asMade;

function remember() {
  try {
    localStorage.setItem(STORE, JSON.stringify(state));
    saved = state;
  } catch {
    // A private window may refuse. The page then asks before it is closed.
  }
}

function recalled() {
  try {
    return JSON.parse(localStorage.getItem(STORE)) ?? asMade;
  } catch {
    return asMade;
  }
}

// A leading quote keeps a spreadsheet from running a name as a formula.
const defused = (text) => (/^ *[=+\-@\t\r]/.test(text) ? `'${text}` : text);

function save() {
  const made = board.planned ?? asMade.lists[state.plan];
  const rows = everyone.map((pupil) => [
    ...Object.values(board.keys).map((values) => String(values[pupil])),
    board.names[pupil],
    board.classes[classOf(pupil)],
    board.classes[made[pupil]],
    state.locked.includes(pupil) ? "yes" : "no",
  ]);
  const header = [...Object.keys(board.keys), "pupil", "new_group", "planned", "locked"];
  const text = [header, ...rows].map((row) => `${row.map((cell) => `"${defused(cell).replaceAll('"', '""')}"`).join(",")}\r\n`).join("");
  make("a", { href: URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" })), download: "lists.csv" }).click();
  saved = state;
}

// A spreadsheet may have saved the file again, with other separators, and without leading zeros.
const comparable = (cell) => String(cell ?? "").trim().replace(/^'/, "").replace(/^0+(?=\d+$)/, "").toLowerCase();

function csvRecords(text) {
  const separator = text.match(/[,;\t]/)?.[0] ?? ",";
  const cells = new RegExp(`(?:"((?:[^"]|"")*)"|([^${separator}\\r\\n]*))(${separator}|\\r\\n?|\\n|$)`, "g");
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(cells)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? bare);
    if (end !== separator) rows.push([]);
  }
  const [header = [], ...body] = rows.filter((row) => row.some((cell) => cell.trim()));
  return body.map((row) => Object.fromEntries(header.map((name, k) => [comparable(name), row[k] ?? ""])));
}

function listsIn(records) {
  const columns = Object.keys(board.keys);
  const lacking = [...columns, "new_group"].find((name) => !(name in (records[0] ?? {})));
  if (lacking) throw new Error(`it has no column ${lacking}`);
  const keyOf = (cellOf) => JSON.stringify(columns.map((name) => comparable(cellOf(name))));
  const pupils = new Map(everyone.map((pupil) => [keyOf((name) => board.keys[name][pupil]), pupil]));
  const groups = board.classes.map(comparable);
  const [classes, planned, locked] = [[], [], []];
  for (const record of records) {
    const pupil = pupils.get(keyOf((name) => record[name]));
    if (pupil === undefined) throw new Error(`nobody here has the id ${record.id}`);
    if (pupil in classes) throw new Error(`${board.names[pupil]} is listed twice`);
    classes[pupil] = groups.indexOf(comparable(record.new_group));
    if (classes[pupil] < 0) throw new Error(`there is no class ${record.new_group}`);
    planned[pupil] = groups.indexOf(comparable(record.planned));
    if (!["", "no", "0", "false"].includes(comparable(record.locked))) locked.push(pupil);
  }
  const left = everyone.find((pupil) => !(pupil in classes));
  if (left !== undefined) throw new Error(`it leaves out ${board.names[left]}`);
  const origin = board.planned ? 0 : asMade.lists.findIndex((made) => String(made) === String(planned));
  const plan = origin < 0 ? state.plan : origin;
  return { plan, lists: state.lists.with(plan, classes), locked };
}

async function load(file) {
  try {
    change(listsIn(csvRecords(await file.text())), `Loaded ${file.name}.`);
  } catch (error) {
    draw(`${file.name} was not loaded, because ${error.message}.`);
  }
}

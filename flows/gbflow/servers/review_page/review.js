// Cells are the user's text, so they only ever go into textContent.
"use strict";

const LONG_TEXT = 80; // characters; longer cells stand above the table, in full
const SIMILAR_TEXT = 240; // characters of a similar row's cell
const NUMBERED_CLASSES = 9;
const POLL_MS = 400;

const byId = (id) => document.getElementById(id);
const history = JSON.parse(sessionStorage.getItem("decided") ?? "[]"); // this tab's rows, for undo
let shown = null;
let busy = false;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className, dir: "auto" });
}

async function call(path, body) {
  const options = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("gbflow review is not running. Start it again, and reload this page.");
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.error ?? `The server answered ${response.status}.`);
  return answer;
}

// The page moves on only once the server has the decision on disk.
async function act(path, body, afterwards = () => {}) {
  if (busy) return;
  busy = true;
  try {
    const view = await call(path, body);
    afterwards();
    sessionStorage.setItem("decided", JSON.stringify(history));
    byId("error").hidden = true;
    showProgress(view.progress);
    showRow(view.row);
  } catch (error) {
    Object.assign(byId("error"), { hidden: false, textContent: `${body ? "Not saved. " : ""}${error.message}` });
  } finally {
    busy = false;
  }
}

function choose(path, label) {
  const row = shown?.row;
  if (row !== undefined) act(path, { row, label }, () => history.push(row));
}

const decide = (label) => choose("decide", label);
const skip = () => choose("skip");
const undo = () => history.length && act("decide", { row: history.at(-1) }, () => history.pop());

function showProgress(progress) {
  const { rate } = progress;
  const number = (count) => count.toLocaleString("en");
  byId("source").textContent = progress.source;
  byId("out").textContent = progress.out;
  byId("counts").textContent =
    `${number(progress.checked)} of ${number(progress.rows)} checked · ${number(progress.relabelled)} relabelled · ` +
    `${number(progress.suspects_left)} suspects left`;
  byId("rate").textContent = rate.note;
  const end = rate.high > 0.5 ? 1 : 0.5;
  const place = (share) => `${(100 * share) / end}%`;
  byId("scale-end").textContent = `${100 * end}%`;
  Object.assign(byId("interval").style, { left: place(rate.low), width: place(rate.high - rate.low) });
  byId("estimate").style.left = place(rate.value);
  clearTimeout(showProgress.timer);
  if (progress.is_learning) showProgress.timer = setTimeout(() => call("progress").then(showProgress, () => {}), POLL_MS);
}

function showRow(row) {
  shown = row;
  byId("card").hidden = !row;
  byId("done").hidden = Boolean(row);
  if (!row) return;
  const isRandom = row.tier === "random check";
  byId("key").textContent = row.key;
  byId("given").textContent = row.classes[row.given];
  Object.assign(byId("tier"), { textContent: row.tier, className: isRandom ? "random" : "" });
  byId("why").textContent = `${isRandom ? "Not doubted: random rows measure how many labels are wrong. " : ""}${row.why}`;
  showChoices(row);
  showCells(row);
}

function showChoices(row) {
  byId("keep").querySelector("bdi").textContent = row.classes[row.given];
  byId("accept").querySelector("bdi").textContent = row.classes[row.suggested];
  byId("undo").disabled = !history.length;
  const buttons = row.classes.slice(0, NUMBERED_CLASSES).map((name, label) => {
    const button = element("button");
    button.append(element("kbd", label + 1), ` ${name}`);
    button.onclick = () => decide(label);
    return button;
  });
  byId("others").replaceChildren(...(row.classes.length > 2 ? buttons : []));
  byId("any").hidden = row.classes.length <= NUMBERED_CLASSES;
  byId("any").replaceChildren(new Option("Another class…", ""), ...row.classes.map((name, label) => new Option(name, label)));
}

function showCells(row) {
  const long = row.columns.flatMap((name, place) =>
    row.cells[place].length > LONG_TEXT ? [element("dt", name), element("dd", row.cells[place])] : [],
  );
  byId("long").replaceChildren(...long);
  const table = byId("cells");
  table.replaceChildren();
  const headings = row.similar.map((other) => {
    const heading = element("th", row.classes[other.class]);
    heading.append(element("small", `row ${other.key}`));
    return heading;
  });
  table.createTHead().insertRow().append(element("th"), element("th", "This row"), ...headings);
  const body = table.createTBody();
  const shortened = (text) => (text.length > SIMILAR_TEXT ? `${text.slice(0, SIMILAR_TEXT)}…` : text);
  row.columns.forEach((name, place) => {
    const own = row.cells[place];
    const others = row.similar.map(({ cells }) => element("td", shortened(cells[place]), cells[place] === own ? "same" : ""));
    body.insertRow().append(element("th", name), element("td", shortened(own)), ...others);
  });
}

const actions = { k: () => decide(shown?.given), r: () => decide(shown?.suggested), s: skip, u: undo };
Object.entries({ keep: "k", accept: "r", skip: "s", undo: "u" }).forEach(([id, key]) => (byId(id).onclick = actions[key]));
byId("any").onchange = ({ target }) => {
  if (target.value) decide(Number(target.value));
  target.blur();
};
document.addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey || event.target === byId("any")) return;
  if (/^[1-9]$/.test(event.key) && event.key <= shown?.classes.length) decide(event.key - 1);
  else actions[event.key.toLowerCase()]?.();
});
act("next");

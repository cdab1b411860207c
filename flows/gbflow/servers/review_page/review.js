// Cells are the user's text, so they only ever go into textContent.
"use strict";

const LONG_TEXT = 80; // characters; longer cells stand above the table, in full
const SIMILAR_TEXT = 240; // characters of a similar row's cell
const NUMBERED_CLASSES = 9; // with more, a digit could be the start of a class's name
const SHOWN_MATCHES = 8;
const POLL_MS = 400;

const byId = (id) => document.getElementById(id);
const tab = Math.random().toString(36).slice(2);
const done = JSON.parse(sessionStorage.getItem("done") ?? "[]"); // for each of this tab's actions, the call that undoes it
let shown = null;
let busy = false;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className, dir: "auto" });
}

// The second click of a double click, or Space on a button that kept the focus, would decide a row that nobody saw.
function onPress(button, action) {
  button.onclick = (event) => {
    button.blur();
    if (event.detail < 2) action();
  };
  return button;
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

function showError(message) {
  Object.assign(byId("error"), { hidden: !message, textContent: message });
}

// The page moves on only once the server has the decision on disk.
async function act(body = {}, afterwards = () => {}) {
  if (busy) return;
  busy = true;
  try {
    const view = await call("row", { tab, reviewer: byId("reviewer").value, ...body });
    afterwards();
    sessionStorage.setItem("done", JSON.stringify(done));
    byId("reviewer").value ||= view.reviewer;
    showError("");
    showProgress(view.progress);
    showRow(view.row);
    showHistory();
  } catch (error) {
    showError(`${body.action ? "Not saved. " : ""}${error.message}`);
  } finally {
    busy = false;
  }
}

function decide(label) {
  if (!shown || !label) return;
  const { key, fingerprint } = shown;
  const earlier = shown.decisions.find(([name]) => name === byId("reviewer").value.trim());
  const reverse = earlier ? { action: "decide", key, fingerprint, label: earlier[1] } : { action: "withdraw", key };
  act({ action: "decide", key, fingerprint, label }, () => done.push(reverse));
}

function skip() {
  const key = shown?.key;
  if (shown) act({ action: "skip", key }, () => done.push({ action: "unskip", key }));
}

const undo = () => done.length && act(done.at(-1), () => done.pop());

function showProgress(progress) {
  const { rate } = progress;
  const number = (count) => count.toLocaleString("en");
  for (const id of ["source", "out", "target"]) byId(id).textContent = progress[id];
  byId("counts").textContent =
    `${number(progress.checked)} of ${number(progress.rows)} checked · ${number(progress.relabelled)} relabelled · ` +
    `${number(progress.suspects_left)} suspects left${progress.disputed ? ` · ${number(progress.disputed)} disputed` : ""}`;
  byId("rate").textContent = rate.note;
  if (progress.failure) showError(progress.failure);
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
  const listed = (title, pairs) => (pairs.length ? `${title}: ${pairs.map((pair) => pair.filter(Boolean).join(" says ")).join("; ")}. ` : "");
  byId("key").textContent = row.key;
  byId("given").textContent = row.given || "missing";
  Object.assign(byId("tier"), { textContent: row.tier, className: isRandom ? "random" : "" });
  byId("why").textContent = `${isRandom ? "Not doubted: random rows measure how many labels are wrong. " : ""}${row.why}`;
  byId("votes").textContent = listed("Votes", row.votes) + listed("Decisions", row.decisions);
  showChoices(row);
  showCells(row);
  window.scrollTo(0, 0);
  byId("cells").parentElement.scrollLeft = 0;
}

function classButton(name, hotkey) {
  const button = onPress(element("button"), () => decide(name));
  button.append(...(hotkey ? [element("kbd", hotkey), " "] : []), name);
  return button;
}

function showChoices(row) {
  const areFew = row.classes.length <= NUMBERED_CLASSES;
  byId("keep").hidden = !row.given;
  byId("keep").querySelector("bdi").textContent = row.given;
  byId("accept").querySelector("bdi").textContent = row.suggested;
  byId("undo").disabled = !done.length;
  const numbered = areFew && (row.classes.length > 2 || !row.given) ? row.classes : [];
  byId("others").replaceChildren(...numbered.map((name, place) => classButton(name, place + 1)));
  Object.assign(byId("any"), { hidden: areFew, value: "" }).blur();
  showMatches();
}

// The likeliest classes come first, but for one whose whole name was typed.
function matches() {
  const text = byId("any").value.trim().toLowerCase();
  const found = shown.likeliest.filter((name) => name.toLowerCase().includes(text));
  return found.sort((one, other) => (other.toLowerCase() === text) - (one.toLowerCase() === text));
}

function showMatches() {
  const names = byId("any").hidden ? [] : matches().slice(0, SHOWN_MATCHES);
  byId("matches").replaceChildren(...names.map((name, place) => classButton(name, !place && byId("any").value && "Enter")));
}

function showCells(row) {
  const long = row.columns.flatMap((name, place) =>
    row.cells[place].length > LONG_TEXT ? [element("dt", name), element("dd", row.cells[place])] : [],
  );
  byId("long").replaceChildren(...long);
  const table = byId("cells");
  table.replaceChildren();
  const headings = row.similar.map((other) => {
    const heading = element("th", other.class);
    heading.append(element("small", `row ${other.key}`));
    return heading;
  });
  table.createTHead().insertRow().append(element("th"), element("th", "This row"), ...headings);
  const body = table.createTBody();
  const shortened = (text) => (text.length > SIMILAR_TEXT ? `${text.slice(0, SIMILAR_TEXT)}…` : text);
  row.columns.forEach((name, place) => {
    const own = row.cells[place];
    const others = row.similar.map(({ cells }) => element("td", shortened(cells[place]), cells[place] === own ? "same" : ""));
    const heading = element("th", name, row.against.includes(name) ? "against" : "");
    body.insertRow().append(heading, element("td", shortened(own)), ...others);
  });
}

async function showHistory() {
  const search = byId("search").value;
  const lines = await call(`history?search=${encodeURIComponent(search)}`).catch(() => null);
  if (!lines || search !== byId("search").value) return;
  const items = lines.map((line) => {
    const item = element("li", "", line.is_disputed ? "disputed" : "");
    const by = [line.reviewer, line.time.slice(0, 16).replace("T", " "), line.is_disputed && "disputed"].filter(Boolean);
    item.append(onPress(element("button", "Change", "plain"), () => act({ key: line.key })));
    item.append(element("bdi", ` ${line.key}: ${line.decision} `), element("span", by.join(" · "), "note"));
    return item;
  });
  byId("history").replaceChildren(...items);
}

const actions = { k: () => decide(shown?.given), r: () => decide(shown?.suggested), s: skip, u: undo };
Object.entries({ keep: "k", accept: "r", skip: "s", undo: "u" }).forEach(([id, key]) => onPress(byId(id), actions[key]));
byId("any").oninput = showMatches;
byId("any").onkeydown = ({ key, target }) => {
  if (key === "Enter" && target.value) decide(matches()[0]);
  if (key === "Escape") target.blur();
};
byId("search").oninput = showHistory;
byId("reviewer").value = localStorage.getItem("reviewer") ?? "";
byId("reviewer").onchange = ({ target }) => {
  localStorage.setItem("reviewer", target.value.trim());
  target.blur();
};
document.addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey || event.target.tagName === "INPUT") return;
  const isDigit = /^[0-9]$/.test(event.key);
  if (!byId("any").hidden && (isDigit || event.key === "/")) {
    if (!isDigit) event.preventDefault();
    byId("any").focus();
  } else if (isDigit) decide(shown?.classes[event.key - 1]);
  else actions[event.key.toLowerCase()]?.();
});
act();

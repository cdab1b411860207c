// Cells are the user's text, so they only ever go into textContent.
"use strict";

const LONG_TEXT = 80; // characters; longer cells stand above the table, in full
const SIMILAR_TEXT = 240; // characters of a similar row's cell
const NUMBERED_CLASSES = 9; // with more, a digit could be the start of a class's name
const TRUTH_DIGITS = new Map([["false", "0"], ["true", "1"]]);
const LIKELIEST_CLASSES = 8; // shown before anything is typed
const SHOWN_MATCHES = 100;
const POLL_MS = 400; // while the audit learns
const HEARTBEAT_MS = 15000; // tells the server that this tab still shows its row

const byId = (id) => document.getElementById(id);
const tab = (sessionStorage.tab ??= Math.random().toString(36).slice(2)); // a reload keeps it, and so its row
let done = []; // for each of this tab's actions, the call that undoes it
let doneKey = "";
let shown = null;
let busy = true;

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

function showMessage(id, message) {
  Object.assign(byId(id), { hidden: !message, textContent: message });
}

// The page moves on only once the server has the decision on disk.
async function act(body = {}, afterwards = () => {}) {
  if (busy) return;
  busy = true;
  closeSearch(); // now, since whatever is typed from here on is meant for the next row
  try {
    const view = await call("row", { tab, reviewer: byId("reviewer").value, ...body });
    afterwards(view.reviewer);
    sessionStorage.setItem(doneKey, JSON.stringify(done));
    byId("reviewer").value ||= view.reviewer;
    showMessage("error", "");
    showProgress(view.progress);
    showRow(view.row);
    showHistory();
  } catch (error) {
    showMessage("error", `${body.action ? "Not saved. " : ""}${error.message}`);
    if (body.action && !byId("reviewer").value.trim()) byId("reviewer").focus();
  } finally {
    busy = false;
  }
}

// An action is undone under the name that took it.
function decide(label) {
  if (!shown || !label) return;
  const { key, fingerprint, decisions } = shown;
  act({ action: "decide", key, fingerprint, label }, (reviewer) => {
    const earlier = decisions.find(([name]) => name === reviewer);
    done.push({ reviewer, key, ...(earlier ? { action: "decide", fingerprint, label: earlier[1] } : { action: "withdraw" }) });
  });
}

function skip() {
  const key = shown?.key;
  if (shown) act({ action: "skip", key }, (reviewer) => done.push({ reviewer, key, action: "unskip" }));
}

const undo = () => done.length && act(done.at(-1), () => done.pop());
const poll = () => call(`progress?tab=${tab}`).then(showProgress, () => {});

function showProgress(progress) {
  const { rate } = progress;
  const number = (count) => count.toLocaleString("en");
  for (const id of ["source", "out", "target"]) byId(id).textContent = progress[id];
  const counted = (count, words) => (count ? ` · ${number(count)} ${words}` : "");
  byId("counts").textContent =
    `${number(progress.checked)} of ${number(progress.rows)} checked · ${number(progress.relabelled)} relabelled · ` +
    `${number(progress.suspects_left)} suspects left` +
    counted(progress.newly_labelled, "newly labelled") +
    counted(progress.disputed, "disputed");
  showMessage("skipped", progress.skipped ? `${number(progress.skipped)} skipped` : "");
  showMessage("warning", progress.failure);
  byId("rate").textContent = rate.note;
  const end = rate.high > 0.5 ? 1 : 0.5;
  const place = (share) => `${(100 * share) / end}%`;
  byId("scale-end").textContent = `${100 * end}%`;
  Object.assign(byId("interval").style, { left: place(rate.low), width: place(rate.high - rate.low) });
  byId("estimate").style.left = place(rate.value);
  clearTimeout(showProgress.timer);
  if (progress.is_learning) showProgress.timer = setTimeout(poll, POLL_MS);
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
  const tier = row.tier === "worth a look" ? "worth checking" : row.tier; // files and JSON keep the older name
  Object.assign(byId("tier"), { textContent: tier, className: isRandom ? "random" : "" });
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

// Each class's digit, or "". Where names hold numbers, a digit stands only for the class with that very number.
function digitsOf(classes) {
  if (classes.length > NUMBERED_CLASSES) return classes.map(() => "");
  const numbers = classes.map((name) => TRUTH_DIGITS.get(name.toLowerCase()) ?? name.match(/(^-)?\d+/g)?.join(" "));
  if (!numbers.some(Boolean)) return classes.map((_, place) => `${place + 1}`);
  return numbers.map((number) => (/^\d$/.test(number) && numbers.filter((other) => other === number).length === 1 ? number : ""));
}

function showChoices(row) {
  const digits = digitsOf(row.classes);
  const areFew = row.classes.length <= NUMBERED_CLASSES;
  byId("keep").hidden = !row.given;
  byId("keep").querySelector("bdi").textContent = row.given;
  byId("accept").querySelector("bdi").textContent = row.suggested;
  byId("undo").disabled = !done.length;
  byId("others").replaceChildren(...(areFew ? row.classes : []).map((name, place) => classButton(name, digits[place])));
  byId("choices").classList.toggle("few", areFew);
  byId("choices").classList.toggle("binary", row.classes.length === 2 && Boolean(row.given));
  showMatches();
}

function openSearch() {
  byId("choices").classList.add("searching");
  byId("any").focus();
  showMatches();
}

function closeSearch() {
  byId("choices").classList.remove("searching");
  Object.assign(byId("any"), { value: "" }).blur();
  showMatches();
}

// The likeliest classes come first, but for one whose whole name was typed.
function matches() {
  const text = byId("any").value.trim().toLowerCase();
  const found = (shown?.likeliest ?? []).filter((name) => name.toLowerCase().includes(text));
  return found.sort((one, other) => (other.toLowerCase() === text) - (one.toLowerCase() === text));
}

function showMatches() {
  const names = matches().slice(0, byId("choices").matches(".searching") ? SHOWN_MATCHES : LIKELIEST_CLASSES);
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
    item.append(onPress(element("button", line.decision ? "Change" : "Reopen", "plain"), () => act({ key: line.key })));
    item.append(element("bdi", ` ${line.key}: ${line.decision || "skipped"} `), element("span", by.join(" · "), "note"));
    return item;
  });
  byId("history").replaceChildren(...items);
}

function rememberName() {
  localStorage.reviewer = sessionStorage.reviewer = byId("reviewer").value.trim();
}

// A name from --reviewer comes before a remembered one, until another is typed in this tab.
async function start() {
  const { reviewer, login, out } = await call("start");
  const linked = new URLSearchParams(location.hash.slice(1)).get("reviewer");
  history.replaceState(null, "", location.pathname); // so that a copied address does not pass the name on
  if (linked || reviewer !== sessionStorage.stated) sessionStorage.reviewer = linked || reviewer;
  sessionStorage.stated = reviewer;
  byId("reviewer").value = sessionStorage.reviewer || localStorage.reviewer || login;
  if (linked) rememberName();
  doneKey = `done ${out}`;
  done = JSON.parse(sessionStorage.getItem(doneKey) ?? "[]");
  busy = false;
  setInterval(poll, HEARTBEAT_MS);
  await act();
}

const actions = { k: () => decide(shown?.given), r: () => decide(shown?.suggested), s: skip, u: undo };
Object.entries({ keep: "k", accept: "r", skip: "s", undo: "u" }).forEach(([id, key]) => onPress(byId(id), actions[key]));
byId("any").onfocus = openSearch;
byId("any").oninput = showMatches;
byId("any").onkeydown = ({ key, target }) => {
  if (key === "Enter" && target.value) decide(matches()[0]);
  if (key === "Escape") closeSearch();
};
byId("search").oninput = showHistory;
onPress(byId("skipped"), () => {
  Object.assign(byId("search"), { value: "skipped" }).scrollIntoView();
  showHistory();
});
byId("reviewer").onchange = rememberName;
byId("reviewer").onkeydown = ({ key, target }) => key === "Enter" && target.blur();
document.addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey || event.target.tagName === "INPUT") return;
  const isDigit = /^[0-9]$/.test(event.key);
  if (event.key === "/") {
    event.preventDefault();
    openSearch();
  } else if (isDigit && shown) {
    if (shown.classes.length > NUMBERED_CLASSES) openSearch();
    else decide(shown.classes[digitsOf(shown.classes).indexOf(event.key)]);
  } else actions[event.key.toLowerCase()]?.();
});
start().catch((error) => showMessage("error", error.message));

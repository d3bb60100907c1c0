// Asks for the board each second, for as long as the page is open. That is also how it reconnects.

import { drawCharts } from "./chart.js";
import { $, el, fill } from "./dom.js";
import { plural } from "./format.js";
import { drawChosen, drawIncidents } from "./incidents.js";
import { drawDeadLetters, drawFigures, drawInForce, drawNotices, drawQuestions } from "./panels.js";

const chosen = { spans: "300", tabs: "open" };
let board = null;
let turn = 0;
let timer;
let wantsToAct = false;
let awaited = null; // the id of the last command, until a worker answers it
let outcomeTimer;

const inAddress = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

function takeToken() {
  const token = inAddress("token");
  if (token === null) return;
  localStorage.setItem("token", token);
  const rest = inAddress("incident") ? `#${new URLSearchParams({ incident: inAddress("incident") })}` : "";
  history.replaceState(null, "", location.pathname + rest); // out of the address bar, and so of shared links
}

function call(path, options = {}) {
  const token = localStorage.getItem("token") ?? "";
  const headers = /^[!-~]+$/.test(token) ? { Authorization: `Bearer ${token}` } : {};
  return fetch(path, { ...options, headers, signal: AbortSignal.timeout(options.method ? 15_000 : 5_000) });
}

async function refresh() {
  clearTimeout(timer);
  const own = ++turn;
  let fresh = null;
  let status = 0;
  try {
    const query = { span: chosen.spans, key: $("key").value, incident: inAddress("incident") ?? "" };
    const response = await call(`api/board?${new URLSearchParams(query)}`);
    status = response.status;
    if (response.ok) fresh = await response.json();
  } catch {
    // The server is away; the page says so below.
  }
  if (own !== turn) return;
  timer = setTimeout(refresh, document.hidden ? 10_000 : 1_000);
  board = status === 401 ? null : (fresh ?? board);
  showState(...(fresh ? stateOf(fresh) : status === 401 ? ["locked", "Locked"] : OFFLINE));
  draw();
}

const OFFLINE = ["offline", "Reconnecting", "The dashboard's server does not answer. Trying again."];

function stateOf({ broker, trouble, prefix, has_topics, caught_up, scored, warming, key_known, series }) {
  if (broker === "down") return ["down", "Kafka is down", `Kafka cannot be reached (${trouble}). Trying again.`];
  if (broker === "connecting") return ["connecting", "Connecting"];
  if (!has_topics) return ["empty", "No worker yet", `There is no topic ${prefix}.scores. Start a worker with lkplo run, or check --prefix.`];
  if (!caught_up) return ["connecting", "Catching up"];
  if (!scored && !warming) return ["empty", "No events yet", "Nothing has been scored. Send events to the input topic, with lkplo replay for instance."];
  if (!scored) return ["warming", "Warming up", `Learning what is normal: ${plural(warming, "event")} so far. Scores begin after the warm-up.`];
  if (!key_known) return ["live", "Live", "No scores are kept for exactly this key."];
  return series.events.some(Boolean) ? ["live", "Live"] : ["quiet", "Quiet", "No events in the time shown."];
}

function showState(state, label, explanation = "") {
  $("status").dataset.state = $("banner").dataset.state = state;
  if ($("status").textContent !== label) $("status").textContent = label;
  if ($("banner").textContent !== explanation) $("banner").textContent = explanation;
  $("banner").hidden = !explanation;
  $("board").classList.toggle("stale", state === "down" || state === "offline");
  $("unlock").hidden = !(state === "locked" || (wantsToAct && !board?.may_act));
  $("token").labels[0].textContent = localStorage.getItem("token")
    ? "That token is not the right one."
    : `${state === "locked" ? "This dashboard" : "Answering"} needs the token that lkplo dashboard printed or was given.`;
}

function draw() {
  const incident = inAddress("incident");
  $("board").hidden = board === null || Boolean(incident);
  $("chosen").hidden = board === null || !incident;
  document.body.classList.toggle("one-incident", Boolean(incident));
  if (board === null) return;
  $("prefix").textContent = board.prefix === "lkplo" ? "" : board.prefix;
  document.title = board.open.count ? `(${board.open.count}) lkplo` : "lkplo";
  const reply = awaited && board.notices.find((one) => one.command === awaited);
  if (reply) (awaited = null), say(`${reply.applied ? "Done" : "Not done"}: ${reply.message}.`);
  if (incident) return drawChosen(board, incident, { answer, filterBy });
  const state = $("status").dataset.state;
  const isCurrent = state === "live" || state === "quiet";
  fill($("keys"), board.keys.toSorted(), (key) => Object.assign(el("option"), { value: key }));
  drawQuestions(board, answer);
  drawFigures(board, isCurrent);
  drawCharts(board);
  drawIncidents(board, chosen.tabs, NONE_OPEN[state] ?? "Not known, until the alerts can be read.", { answer, filterBy });
  drawInForce(board, answer);
  drawNotices(board);
  drawDeadLetters(board);
}

const NONE_OPEN = { live: "Nothing is wrong right now.", quiet: "None is open.", warming: "None yet.", empty: "None yet." };

// Returns what went wrong, or null.
async function answer(body) {
  let trouble = "The server did not answer.";
  try {
    const response = await call("api/answer", { method: "POST", body: JSON.stringify(body) });
    const text = await response.text();
    [awaited, trouble] = response.ok ? [text, null] : [null, `Not sent: ${text}.`];
    wantsToAct = response.status === 401;
    if (wantsToAct) scrollTo(0, 0);
    refresh();
  } catch {
    // Said below.
  }
  say(trouble ?? "Sent. Waiting for the worker…");
  return trouble;
}

function say(text) {
  clearTimeout(outcomeTimer);
  $("outcome").textContent = text;
  if (!awaited) outcomeTimer = setTimeout(() => ($("outcome").textContent = ""), 8_000);
}

function filterBy(key) {
  $("key").value = key;
  if (inAddress("incident")) location.hash = "";
  refresh();
}

for (const group of Object.keys(chosen)) {
  for (const button of $(group).children) {
    button.onclick = () => {
      chosen[group] = button.value;
      for (const other of $(group).children) other.setAttribute("aria-pressed", other === button);
      draw();
      refresh();
    };
  }
}
$("unlock").onsubmit = (event) => {
  event.preventDefault();
  localStorage.setItem("token", $("token").value.trim());
  $("token").value = "";
  refresh();
};
$("mute").onsubmit = (event) => {
  event.preventDefault();
  answer({ action: "mute", key: $("mute-key").value || null, seconds: Number($("mute-for").value) });
};
$("key").oninput = document.onvisibilitychange = refresh;
window.onresize = draw;
window.onhashchange = () => (takeToken(), draw(), refresh());
takeToken();
refresh();

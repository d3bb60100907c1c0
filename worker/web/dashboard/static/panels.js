// Everything on the board but the charts and the incidents.

import { $, el, fill } from "./dom.js";
import { compact, count, moment, plural } from "./format.js";
import { actionButton, explanation, linkTo } from "./incidents.js";


export function drawFigures(board, isCurrent) {
  const { events, flagged, step } = board.series;
  const sum = (counts) => counts.reduce((total, n) => total + n, 0);
  // The last stretches are still filling, and those before the stream began say nothing.
  const lately = events.slice(step > 1000 ? -2 : -7, step > 1000 ? -1 : -2);
  const share = sum(events) ? sum(flagged) / sum(events) : null;
  const dead = sum(board.dead_letters.causes.map(([, n]) => n));
  const figures = [
    ["Open incidents", isCurrent || board.open.count ? count(board.open.count) : "–", board.critical ? `${count(board.critical)} critical` : "", board.critical > 0],
    ["Events a second", compact(sum(lately) / lately.length / (step / 1000)), ""],
    ["Flagged", share === null ? "–" : `${(100 * share).toFixed(2)}%`, `of ${compact(sum(events))}`],
    ["Models serving", count(board.serving), board.frozen ? `${count(board.frozen)} frozen` : ""],
    ["Dead letters", count(dead), ""],
  ];
  fill($("figures"), figures, ([title, figure, note, alarming]) =>
    el("div", "", el("dt", "", title), el("dd", alarming ? "alarming" : "", figure, " ", el("small", "", note))),
  );
}

export function drawQuestions(board, answer) {
  const items = board.questions.map(({ notice, evidence }) => ({
    notice,
    evidence: evidence && { severity: evidence.severity, explanation: evidence.explanation },
  }));
  fill($("questions"), items, ({ notice, evidence }) => {
    const buttons = [["accept", "primary", "Accept as normal"], ["reject", "", "Reject: it is a fault"]].map(
      ([action, className, label]) => {
        const button = el("button", className, label);
        button.onclick = async () => {
          buttons.forEach((one) => (one.disabled = true));
          const trouble = await answer({ action, source: notice.source, key: notice.key });
          buttons.forEach((one) => (one.disabled = trouble === null));
        };
        return button;
      },
    );
    const held = notice.missing ? `${notice.message[0].toUpperCase()}${notice.message.slice(1)}.` : "The change has lasted, and stays flagged until you answer.";
    const since = notice.kind === "held" ? held : `It changed suddenly at ${moment(notice.at)}, and is kept out of learning for now.`;
    const ask = el("div", "", el("h2", "", `Is this the new normal for ${[notice.key ?? notice.source, notice.event_kind].filter(Boolean).join(", ")}?`), el("p", "", since), el("div", "buttons", ...buttons));
    return el("div", "question", ask, evidence && explanation(evidence));
  });
}

export function drawInForce({ mutes, false_alarms }, answer) {
  const row = (title, note, button) => el("li", "answer", el("div", "", title, el("small", "", note)), button);
  fill($("mutes"), mutes, ({ key, until }) =>
    row(el("b", "", key ?? "Everything"), ` is muted${until ? ` until ${moment(until)}` : ""}`, actionButton("Unmute", { action: "unmute", key }, answer)),
  );
  const falseAlarm = ({ incident, key, what }) =>
    row(linkTo(incident, key ?? incident), ` false alarm: ${what}`, actionButton("Undo", { action: "undo", incident }, answer));
  fill($("false-alarms"), false_alarms.slice(-200), falseAlarm);
}

export function drawNotices(board) {
  const build = (notice) => {
    const about = [notice.key, notice.source, notice.model, notice.rows && plural(notice.rows, "row")];
    const node = el("li", "notice", el("span", "", notice.message), el("time", "", moment(notice.at)), el("small", "", about.filter(Boolean).join(" · ")));
    if (/^[a-z]+$/.test(notice.kind)) node.classList.add(notice.kind);
    return node;
  };
  fill($("notices"), board.notices, build, "No model yet.");
}

export function drawDeadLetters({ dead_letters: { causes, latest } }) {
  fill($("causes"), causes, ([cause, n]) => el("li", "badge warning", `${cause} ${count(n)}`));
  const build = (letter) =>
    el("li", "letter", el("span", "", letter.error), el("code", "", letter.start), el("small", "", [letter.key, letter.id, moment(letter.at)].filter(Boolean).join(" · ")));
  fill($("letters"), latest, build, "None.");
}

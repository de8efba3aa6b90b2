// The text beside the picture. All of it is set as text nodes, so that no name can be markup.

import { drawChart } from "./chart.js";
import { clock, elapsed, metres, printable, whole } from "./format.js";

const MOST_ROWS = 200;
const FRAMES = {
  inertial: "inertial",
  swarm: "turns with the swarm",
  hill: "Hill axes",
  site: "site axes",
  body: "a node's own axes",
};

const UNTIED = {
  hill: "no; the axes may be reversed",
  other: "no; it may be turned or mirrored",
};

export const find = (selector) => document.querySelector(selector);

const protection = (node) => (node.protection === null ? "unchecked" : metres(node.protection));

function heading({ heading: angle, heading_sigma: sigma }) {
  const degrees = (radians) => `${((180 * radians) / Math.PI).toFixed(1)}°`;
  return `${degrees(angle)}${Number.isFinite(sigma) ? ` ± ${degrees(sigma)}` : ""} from x`;
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children.map((child) => (typeof child === "string" ? printable(child) : child)));
  return made;
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function setMessage(selector, text) {
  setText(find(selector), printable(text ?? ""));
  find(selector).hidden = !text;
}

function setFacts(list, facts) {
  const known = Object.entries(facts).filter(([, value]) => value);
  list.replaceChildren(
    ...known.flatMap(([name, value]) => [element("dt", name), element("dd", value)]),
  );
}

function setReasons(selector, reasons) {
  const rows = reasons
    .slice(0, MOST_ROWS)
    .map(([who, why]) => element("li", element("b", who), " ", why));
  if (reasons.length > MOST_ROWS)
    rows.push(element("li", `and ${whole(reasons.length - MOST_ROWS)} more`));
  find(selector).hidden = !reasons.length;
  find(`${selector} ul`).replaceChildren(...rows);
}

/** The status. Data that is old or cut off is never shown as "ok". */
export function showHealth(update, { connected, isStale, age }) {
  const old = age === null ? "" : ` The last update is ${whole(age)} s old.`;
  const [state, alert] = !connected
    ? ["disconnected", `No connection to swarmfix; trying again.${old}`]
    : isStale
      ? ["stale", `Stale: no updates are coming.${old}`]
      : [update?.status ?? "waiting", null];
  find("#status").dataset.state = state;
  setText(find("#status"), state.replace("_", " "));
  setText(find("title"), `${state.replace("_", " ")} · swarmfix`);
  setMessage("#alert", alert);
  document.body.classList.toggle("stale", alert !== null);
}

export function showLegend(lines) {
  for (const item of find("#legend").children) setText(item, lines[item.className] ?? "");
}

export function showSwarm(swarm, chosen) {
  const { update, nodes, links } = swarm;
  const unlocated = Object.entries(update?.unlocated ?? {});
  const dropped = (update?.dropped_links ?? []).map((link) => [
    `${link.node_a} – ${link.node_b}`,
    link.reason,
  ]);
  const emptyBecause = update
    ? `No fix: ${update.reason ?? "no node is located"}`
    : "Waiting for the first update";
  setMessage("#reason", update?.reason);
  setMessage("#empty", nodes.size ? null : emptyBecause);
  setFacts(find("#facts"), {
    Time: update && clock(update.time),
    Located: update && `${whole(nodes.size)} of ${whole(nodes.size + unlocated.length)} nodes`,
    Links: nodes.size && `${whole(links.healthy.length + links.shaky.length)} in use`,
    Motion: nodes.size && `${update.motion}, in ${update.dim}D`,
    Frame: nodes.size && `${FRAMES[update.frame.kind] ?? update.frame.kind}, id ${update.frame.id}`,
    Tied: nodes.size && (update.frame.tied ? "yes" : (UNTIED[update.frame.kind] ?? UNTIED.other)),
  });
  setReasons("#unlocated", unlocated);
  setReasons("#dropped", dropped);
  showErrors(swarm.history);
  find("#spin").hidden = !swarm.hasTruth || update.frame.kind === "swarm" || update.frame.tied;
  showChosen(nodes.get(chosen));
  showNodes([...nodes.values()], chosen);
  find("#nodes").classList.toggle("ages", swarm.agesLeft > 0);
}

function showErrors(history) {
  find("#errors").hidden = !history.some((record) => record.stated.length);
  if (find("#errors").hidden) return;
  document.querySelectorAll("#errors figure").forEach((figure, column) => {
    for (const series of ["actual", "stated"]) {
      const value = history.at(-1)[series][column];
      const text = Number.isFinite(value) ? `${series} ${metres(value, column ? "/s" : "")}` : "";
      setText(figure.querySelector(`.${series}`), text);
    }
    drawChart(figure.querySelector("canvas"), history, column);
  });
}

function showChosen(node) {
  find("#chosen").hidden = !node;
  if (!node) return;
  const vector = (values, places) => values.map((value) => value.toFixed(places)).join(", ");
  setText(find("#chosen h2"), printable(node.name));
  setFacts(find("#chosen dl"), {
    Role: node.isAnchor && "anchor",
    Position: `${vector(node.state.position, 2)} m`,
    Velocity: `${vector(node.state.velocity, 3)} m/s`,
    Heading: node.heading !== null && heading(node.state),
    Sigma: `${metres(node.sigma)}, ${metres(node.speedSigma, "/s")}`,
    Protection: protection(node),
    Error: node.errors && `${metres(node.errors[0])}, ${metres(node.errors[1], "/s")}`,
    Measured: node.age !== null && `${elapsed(node.age)} ago`,
  });
}

/** Rows are kept and refilled, so that a click is not lost to an update. */
function showNodes(nodes, chosen) {
  const body = find("#nodes tbody");
  const listed = nodes.slice(0, MOST_ROWS);
  find("#nodes").hidden = !nodes.length;
  while (body.rows.length > listed.length) body.deleteRow(-1);
  listed.forEach((node, index) => {
    const row = body.rows[index] ?? body.insertRow();
    const cells = [
      printable(node.name),
      metres(node.speed, "/s"),
      metres(node.sigma),
      protection(node),
      whole(node.peers.length),
      node.age === null ? "–" : elapsed(node.age),
    ];
    cells.forEach((text, column) => setText(row.cells[column] ?? row.insertCell(), text));
    row.dataset.name = node.name;
    row.classList.toggle("unchecked", node.protection === null);
    row.classList.toggle("chosen", node.name === chosen);
  });
}

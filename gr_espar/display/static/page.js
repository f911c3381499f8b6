// Turns the receiver's state into words, and hands its numbers to the dial and the charts.

import { drawBars, drawBearings, drawProgress, drawSpectrum } from "./charts.js";
import { drawDial } from "./dial.js";
import { follow } from "./link.js";
import { degrees, difference } from "./svg.js";

const DOUBTFUL_SIGMA = 10;
const ALERT_MS = 5000;

// Each status has its words, its tone, and what they mean.
const STATUSES = {
  signal: ["Signal", "good"],
  doubtful: ["Uncertain bearing", "warn"],
  "no signal": ["No signal", "idle", "Nothing above the noise"],
  "no lock": ["Timing not locked", "warn", "No signal, or switching not found"],
  "no data": ["No data", "bad", "The receiver gives no results"],
  waiting: ["Waiting", "idle", "No result has come yet"],
  ended: ["Ended", "idle", "The input is over"],
  down: ["Link down", "bad", "No answer; trying again"],
  searching: ["Searching", "warn"],
  holding: ["Holding", "good"],
};

const find = (id) => document.getElementById(id);
const megahertz = (hertz) => `${Number((hertz / 1e6).toFixed(6))} MHz`;
const spread = (sigma) => `±${Math.max(sigma, 0.1).toFixed(sigma < 10 ? 1 : 0)}°`;

let chosen = 0;
let redraw = () => {};
const counts = new Map();

function write(texts) {
  for (const [id, text] of Object.entries(texts)) {
    if (find(id).textContent !== text) find(id).textContent = text;
  }
}

function element(name, text, ...children) {
  const made = document.createElement(name);
  made.append(text, ...children);
  return made;
}

function showStatus(status, station, frequency) {
  const [words, tone] = STATUSES[status];
  document.body.dataset.tone = tone;
  document.title = `${words} · ${station?.name ?? "espar"}`;
  write({ status: words, identity: [frequency && megahertz(frequency), station?.name].filter(Boolean).join(" · ") });
}

/** `facts` are [name, text, whether it needs attention]. */
function showFacts(facts) {
  const tiles = facts.map(([name, text, alert]) => {
    const tile = element("div", element("dt", name), element("dd", text));
    tile.classList.toggle("alert", Boolean(alert));
    return tile;
  });
  find("facts").replaceChildren(...tiles);
}

/** Whether a count has risen in the last few seconds. */
function rising(name, count) {
  const last = counts.get(name) ?? { count, at: 0 };
  const at = count > last.count ? Date.now() : last.at;
  counts.set(name, { count, at });
  return count > 0 && Date.now() - at < ALERT_MS;
}

function receiverFacts(channel, current, station) {
  const facts = [["Timing", current ? (channel.locked ? "Locked" : "Not locked") : "–", current && !channel.locked]];
  if (channel) {
    const { gaps, discarded_cycles: cycles, missed } = channel;
    facts.push(["Samples lost", gaps ? `${gaps} ${gaps > 1 ? "gaps" : "gap"}` : "None", rising("gaps", gaps)]);
    facts.push(["Cycles lost", String(cycles || "None"), rising("cycles", cycles)]);
    if (missed !== undefined) facts.push(["Link missed", String(missed || "None"), rising("missed", missed)]);
  }
  const [strongest] = current ? channel.bearings : [];
  facts.push(["Power", strongest ? `${strongest.power_db.toFixed(1)} dB` : "–"]);
  facts.push(["Model fit", strongest && channel.fit !== null ? `${Math.round(100 * channel.fit)}%` : "–"]);
  if (current && channel.truth?.length) facts.push(["True azimuth", channel.truth.map((a) => degrees(a, 1)).join(" ")]);
  const { heading = null, latitude = null, longitude, gpsd } = station ?? {};
  facts.push(["Heading", heading === null ? "Unknown" : degrees(heading, 0, true), gpsd && heading === null]);
  if (latitude !== null || gpsd) {
    const position = latitude === null ? "No fix" : `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`;
    facts.push(["Position", position, latitude === null]);
  }
  return facts;
}

function angle({ azimuth, compass_bearing: compass, sigma }) {
  return degrees(compass ?? azimuth, sigma < 2 ? 1 : 0, compass !== undefined);
}

function side(azimuth) {
  const turn = Math.round(difference(azimuth, 0));
  if (Math.abs(turn) % 180 === 0) return turn ? "behind" : "straight ahead";
  return `${Math.abs(turn)}° to the ${turn > 0 ? "left" : "right"}`;
}

function showChannels(channels, linked) {
  const nav = find("channels");
  nav.hidden = channels.length < 2;
  // The buttons are kept, or a tap could fall between one and its replacement.
  if (nav.children.length !== channels.length) {
    nav.replaceChildren(...channels.map(() => document.createElement("button")));
  }
  channels.forEach((channel, index) => {
    const button = nav.children[index];
    const [strongest] = linked ? channel.bearings : [];
    const name = channel.frequency ? megahertz(channel.frequency) : `${channel.channel / 1e3} kHz`;
    button.textContent = `${name}\n${strongest ? `${angle(strongest)} ${spread(strongest.sigma)}` : "–"}`;
    button.setAttribute("aria-pressed", index === chosen);
    button.onclick = () => {
      chosen = index;
      redraw();
    };
  });
}

function showReadout(status, bearings, compass, last) {
  const [strongest, ...others] = bearings;
  const kind = compass ? "Compass bearing, from true north" : "Azimuth, counter-clockwise";
  if (strongest) {
    const azimuth = compass ? ` · azimuth ${degrees(strongest.azimuth, strongest.sigma < 2 ? 1 : 0)}` : "";
    const detail = side(strongest.azimuth) + azimuth;
    write({ caption: kind, value: angle(strongest), spread: spread(strongest.sigma), detail });
  } else {
    const at = last && `${compass ? "compass" : "azimuth"} ${degrees(last.angle, 0, compass)}`;
    const detail = last ? `Heard ${Math.round(last.age)} s ago at ${at}` : "";
    write({ caption: STATUSES[status][2], value: "– – –", spread: "", detail });
  }
  const line = (other) => `Also ${angle(other)} ${spread(other.sigma)} at ${other.power_db.toFixed(0)} dB`;
  find("others").replaceChildren(...others.map((other) => element("li", line(other))));
}

function showBearings(state, history, override) {
  const channels = state?.channels ?? [];
  if (chosen >= channels.length) chosen = 0;
  const channel = channels[chosen];
  const station = channel?.station ?? state?.station;
  let status = override ?? channel?.status ?? "waiting";
  const current = ["signal", "no signal", "no lock"].includes(status);
  const bearings = (current ? channel.bearings : []).map((b) => ({ ...b, doubtful: b.sigma > DOUBTFUL_SIGMA }));
  if (bearings[0]?.doubtful) status = "doubtful";
  const heading = station?.heading ?? null;
  const compass = heading !== null;
  const points = history
    .filter((point) => point.channel === channel?.channel && state.clock - point.clock <= state.span)
    .flatMap(({ clock, values }) =>
      values.map(([azimuth, bearing, sigma], index) => ({
        age: state.clock - clock,
        angle: compass ? bearing : azimuth,
        sigma,
        strongest: !index,
      })),
    )
    .filter((point) => point.angle !== null);
  const spectrum = current ? channel.spectrum : null;

  showStatus(status, station, channel?.frequency ?? state?.frequency);
  showChannels(channels, !override);
  showReadout(status, bearings, compass, points.findLast((point) => point.strongest));
  showFacts(receiverFacts(channel, current, station));
  write({
    "history-title": `${compass ? "Compass bearing" : "Azimuth"} against time`,
    "spectrum-title": `Spectrum against azimuth, dB${spectrum ? ` (${channel.method})` : ""}`,
    "levels-title": "Level of each state or element, dB",
  });
  const note = bearings.length ? "" : STATUSES[status][0];
  drawDial(find("dial"), { heading, bearings, spectrum, truth: current ? channel.truth : [], note });
  const span = points[0]?.age > 20 ? state.span : 20;
  drawBearings(find("history"), points, span, compass);
  drawSpectrum(find("spectrum"), spectrum, bearings.map((bearing) => bearing.azimuth), 60);
  drawBars(find("levels"), current ? channel.levels : [], 0);
}

function showBeam({ beam, station, frequency }, history, override) {
  const status = override ?? beam.status;
  // Unlike a bearing, the beam that an adaptation ended with is its result.
  const current = !["down", "no data"].includes(status);
  const pattern = current ? beam.pattern : null;
  const quality = current ? beam.quality : null;
  const peak = pattern?.indexOf(Math.max(...pattern));

  showStatus(status, station, frequency);
  showChannels([]);
  find("others").replaceChildren();
  write({
    caption: beam.quality_name,
    value: quality === null ? "– – –" : quality.toFixed(1),
    spread: quality === null ? "" : "dB",
    detail: STATUSES[status][2] ?? (beam.wanted.length ? "● wanted, ✕ interferers" : ""),
    "history-title": `${beam.quality_name} against dwells, dB`,
    "spectrum-title": "Pattern against azimuth, dBi",
    "levels-title": "Reactance of each varactor, ohms",
  });
  showFacts([
    ["Dwells", String(beam.dwells)],
    ["Peak azimuth", pattern ? degrees(peak) : "–"],
    ["Peak gain", pattern ? `${pattern[peak].toFixed(1)} dBi` : "–"],
  ]);
  const note = pattern ? "" : current ? "No antenna model" : STATUSES[status][0];
  drawDial(find("dial"), { pattern, truth: beam.wanted, unwanted: beam.unwanted, note });
  drawProgress(find("history"), history.map((point) => point.values[0]).filter(([, value]) => value !== null));
  drawSpectrum(find("spectrum"), pattern, beam.unwanted, 40);
  drawBars(find("levels"), current ? beam.reactances : [], 1, 0);
}

addEventListener("resize", () => redraw());

follow((state, history, linked) => {
  const override = !linked ? "down" : state.ended ? "ended" : undefined;
  redraw = () => (state?.beam ? showBeam : showBearings)(state, history, override);
  redraw();
});

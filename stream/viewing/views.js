// The parts of the page that are not charts. Each is a function from data to elements.
"use strict";

function tiles(status, keys, rate) {
  const tile = (name, value, detail, isBad) =>
    element("div", { className: isBad ? "tile bad" : "tile" },
      element("span", {}, name), element("b", { id: name }, value), element("small", {}, detail));
  const losses = Object.entries(status.losses).filter(([, number]) => number);
  const lost = losses.reduce((sum, [, number]) => sum + number, 0);
  const causes = losses.map(([cause, number]) => `${count(number)} ${cause}`).join(", ");
  const { latency, alerts } = status;
  return [
    tile("rows", count(status.rows), keys?.count > 1 && `in ${count(keys.count)} keys`),
    rate !== null && tile("throughput", count(rate), "rows a second"),
    latency && tile("latency", duration(latency[0]), `99% within ${duration(latency[1])}`),
    tile("rows lost or late", count(lost), causes, lost),
    tile("alerts", count(alerts.total), "", alerts.total),
  ];
}

// Every page shows that there are doubts, since they bear on its figures too.
function doubtsOf(sentences, isOpen) {
  if (!sentences?.length) return [];
  const title = sentences.length > 1 ? `${sentences.length} doubts` : "A doubt";
  return element("details", { className: "findings doubtful", open: isOpen },
    element("summary", {}, `${title} about the data`),
    element("ul", {}, sentences.map((sentence) => element("li", {}, sentence))));
}

function findingsOf(sentences, key) {
  if (!sentences?.length) return [];
  const items = sentences.map((sentence) => element("li", {}, sentence));
  return element("section", { className: "findings" },
    element("h2", {}, key ? `Findings for ${key}` : "Findings"), element("ul", {}, items));
}

function heading(node, page, open) {
  const reads = node.reads.map((name) => name.replace("/", "")).join(", ");
  const channels = node.pages.length > 1 && element("div", { className: "tabs" },
    node.pages.map((name) =>
      button(name.slice(node.name.length + 1), () => open(name), name === page ? "current" : "")));
  return [
    element("h2", {}, node.title),
    element("p", { className: "remark" },
      element("code", {}, node.title === node.name ? node.kernel : `${node.name} = ${node.kernel}`),
      ` reads ${reads}`),
    channels,
  ];
}

function estimatesOf(estimates) {
  if (!estimates) return [];
  const { channels, rows } = estimates;
  const pair = ([name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, value));
  return [
    element("h2", {}, "Estimates"),
    channels.length > 1 ? table(["", ...channels], rows, 1) : element("dl", {}, rows.map(pair)),
  ];
}

function alertsOf({ alerts, rejects }) {
  const titles = ["time", "key", "node", "channel", "reason", "value"];
  const used = (_, i) => alerts.recent.some((row) => row[i] && row[i] !== "-");
  const shown = titles.filter(used);
  const isAll = alerts.recent.length === alerts.total;
  return [
    element("h2", {}, "Alerts"),
    ...(alerts.total ? [
      table(["node", "reason", "count"], alerts.counts, 2),
      element("h2", {}, isAll ? "Each alert, latest first" : `The latest ${count(alerts.recent.length)}`),
      table(shown, alerts.recent.map((row) => row.filter(used)), shown.length - 1),
    ] : [remark("None was raised.")]),
    rejects.length > 0 && element("h2", {}, "The first rows that were rejected"),
    rejects.length > 0 && table(["place", "cause"], rejects),
  ];
}

function keysOf(keys, wanted, canOpen, open) {
  const MOST = 500;
  const found = keys.rows.filter(({ label }) => label.toLowerCase().includes(wanted.toLowerCase()));
  const rows = found.slice(0, MOST).map(({ id, label, rows, alerts, surprise }) => [
    canOpen(id) ? button(label, () => open(id), "link") : label,
    count(rows), count(alerts), surprise ? surprise.toPrecision(3) : "–",
  ]);
  const part = rows.length < keys.count ? `${count(rows.length)} of ${count(keys.count)} keys, the` : "The";
  return [
    remark(`${part} most notable first: by need of attention, alerts, and the largest standardised residual.`),
    table(["key", "rows", "alerts", "largest |z|"], rows, 1),
  ];
}

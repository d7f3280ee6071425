// The page: navigation, and where its content comes from. A report holds all of it, and the live
// view asks for one key's one page at a time.
"use strict";

const content = JSON.parse(document.getElementById("content").textContent);
const REFRESH_MILLISECONDS = 1000;
const POSE_MILLISECONDS = 70;
const state = {
  page: content.first ?? "/overview", key: content.plotted?.[0].id ?? null, shown: null,
  outline: content.outline, keys: content.keys, status: content.status,
  pose: null, rate: null, history: [], asked: 0,
};

const gallery = new Gallery(openPage);
const body = new Body(content.live ? "Attitude" : "Attitude at the last row");
const parts = Object.fromEntries(
  ["tiles", "doubts", "above", "below"].map((name) => [name, element("div", { className: name })]));
const menu = element("nav");
const selector = element("select", { id: "key", onchange: () => go({ key: selector.value }) });
const chooser = element("label", { hidden: true }, "Key", selector);
const badge = element("span", { id: "state", hidden: !content.live }, "connecting");
const source = element("p", {}, [content.description, content.source].filter(Boolean).join(" · "));
const search = element("input", {
  type: "search", hidden: true, oninput: draw, ariaLabel: "Find a key",
  placeholder: content.live ? "Find a key; Enter opens any by name" : "Find a key",
  onkeydown: (event) => event.key === "Enter" && canOpen(search.value) && openKey(search.value),
});
document.body.append(
  element("header", {},
    element("div", {}, element("h1", {}, element("span", {}, "Driftline"), content.title), source),
    badge, chooser),
  menu,
  element("main", {}, parts.tiles, parts.doubts, parts.above, search,
    element("div", { className: "pictures" }, gallery.root, body.root), parts.below));

function openPage(page) {
  go({ page });
}

function openKey(key) {
  go({ key, page: "/overview" });
}

function canOpen(key) {
  return content.live || content.plotted.some(({ id }) => id === key);
}

function go(change) {
  Object.assign(state, change);
  if (location.protocol !== "about:") { // in a notebook's frame, there is no address to keep
    const place = { page: state.page, ...(state.key ? { key: state.key } : {}) };
    history.pushState(null, "", `#${new URLSearchParams(place)}`);
  }
  scrollTo(0, 0);
  visit();
}

function followAddress() {
  const place = new URLSearchParams(location.hash.slice(1));
  state.page = place.get("page") ?? content.first ?? "/overview";
  if (place.has("key") && canOpen(place.get("key"))) state.key = place.get("key");
  visit();
}

function visit() {
  state.shown = content.plotted?.find(({ id }) => id === state.key).pages[state.page] ?? null;
  state.pose = null;
  gallery.show([]); // a zoom belongs to the key and page that it was made on
  draw();
  if (content.live) refreshView();
}

function drawMenu(node) {
  const { outline, keys, status } = state;
  const pages = [
    ["/overview", "Overview"], ["/data", "Data"], keys?.count > 1 && ["/keys", "Keys"],
    status && ["/alerts", "Alerts"], ["/graph", "Graph"],
  ].filter(Boolean);
  const link = (page, isCurrent, ...text) =>
    button(text, () => openPage(page), isCurrent ? "current" : "");
  refill(menu, [pages, outline, state.page], () => [
    ...pages.map(([page, title]) => link(page, page === state.page, title)),
    element("h2", {}, "Nodes"),
    ...(outline?.nodes ?? []).map((one) =>
      link(one.pages[0], one === node, element("span", {}, one.title),
        element("small", {}, one.title === one.name ? one.kind : one.name))),
  ]);
}

// Returns the label of the current key.
function drawSelector() {
  const choices = (state.keys?.rows ?? []).filter(({ id }) => canOpen(id))
    .map(({ id, label }) => [id, label]);
  if (state.key && !choices.some(([id]) => id === state.key)) choices.push([state.key, state.key]);
  choices.sort((a, b) => a[1].localeCompare(b[1], "en", { numeric: true }));
  refill(selector, choices, () => choices.map(([value, text]) => element("option", { value }, text)));
  if (selector.value !== state.key) selector.value = state.key;
  chooser.hidden = !choices.length;
  return choices.find(([id]) => id === state.key)?.[1];
}

function notices() {
  const { shown, status, keys, page } = state;
  if (content.live && !status?.rows) return ["Waiting for the first rows."];
  if (!shown) return [content.live ? "Loading…" : "This page was left out, to keep the file small."];
  const plotted = content.plotted?.length;
  return [
    status?.rows === 0 && "There were no rows.",
    status?.earlier > 0 && `Plots against time begin after the checkpoint, at row ${count(status.earlier)}.`,
    content.untraced && "Give plot() the data to see plots against time as well.",
    shown.traced === false && status?.rows > 0 &&
      "There were too many keys to keep plots against time for this one.",
    page === "/overview" && plotted < keys.count &&
      `The ${plotted} most notable of ${count(keys.count)} keys have plots. Keys lists more.`,
  ].filter(Boolean);
}

function draw() {
  const { page, shown, outline, keys, status, rate } = state;
  const node = outline?.nodes.find(({ pages }) => pages.includes(page));
  const key = drawSelector();
  const fill = (part, data, build) => refill(parts[part], [page, data], build);
  drawMenu(node);
  search.hidden = page !== "/keys";
  const hasTiles = status && (content.live || page === "/overview");
  fill("tiles", [status, rate, keys?.count], () => (hasTiles ? tiles(status, keys, rate) : []));
  const doubts = status?.doubts ?? content.doubts; // a notebook's page has no status
  fill("doubts", doubts, () => doubtsOf(doubts, page === "/overview"));
  if (page === "/alerts" && status) {
    fill("above", [status.alerts, status.rejects], () => alertsOf(status));
    fill("below", null, () => []);
  } else if (page === "/keys" && keys) {
    fill("above", null, () => element("h2", {}, "Keys"));
    fill("below", [keys, search.value], () => keysOf(keys, search.value, canOpen, openKey));
  } else if (page === "/graph" && outline) {
    fill("above", outline, () => [element("h2", {}, "Graph"), diagram(outline, openPage)]);
    fill("below", null, () => []);
  } else {
    const said = notices();
    fill("above", [node, shown?.findings, key, said], () => [
      node ? heading(node, page, openPage) : findingsOf(shown?.findings, shown?.common ? null : key),
      said.map(remark),
    ].flat());
    fill("below", shown?.estimates, () => estimatesOf(shown?.estimates));
  }
  drawBody();
  return gallery.show(shown?.charts ?? []);
}

// A live view asks for the pose by itself, so it has a newer one than its page does.
function drawBody() {
  const own = state.shown?.body;
  body.show(own && (state.pose ?? own.pose), own?.isDoubted);
}

// Gives null if the run does not answer.
async function ask(path) {
  try {
    return await (await fetch(path)).json();
  } catch {
    badge.className = "silent";
    badge.textContent = "no answer: the run has ended, or cannot be reached";
    return null;
  }
}

async function refreshView() {
  const turn = ++state.asked;
  const view = await ask(`_view?${new URLSearchParams({ page: state.page, key: state.key ?? "" })}`);
  if (turn !== state.asked) return; // the reader has moved on
  if (view && !view.busy) {
    Object.assign(state, { outline: view.outline, keys: view.keys, shown: view.page });
    state.key = view.key ?? state.key;
  }
  await draw();
}

async function refreshStatus() {
  const status = await ask("_status");
  if (!status) return;
  state.history = [...state.history.slice(-4), status];
  const [first] = state.history;
  const isMeasured = first !== status && !status.ended;
  state.rate = isMeasured ? (status.rows - first.rows) / (status.clock - first.clock) : status.rate;
  state.status = status;
  const isQuiet = status.idle > 5;
  badge.className = status.ended || isQuiet ? "" : "live";
  badge.textContent = status.ended ? "the run has ended" :
    isQuiet ? `no rows for ${count(status.idle)} s` : "live";
}

async function poll() {
  try {
    if (!document.hidden) await refreshStatus().then(refreshView);
  } finally {
    setTimeout(poll, REFRESH_MILLISECONDS);
  }
}

async function pollPose() {
  const { key, page, shown } = state;
  try {
    if (shown?.body && !document.hidden && badge.className !== "silent") {
      const answer = await ask(`_pose?${new URLSearchParams({ key: key ?? "", node: shown.body.node })}`);
      if (answer && !answer.busy && key === state.key && page === state.page) {
        state.pose = answer.pose;
        drawBody();
      }
    }
  } finally {
    setTimeout(pollPose, state.status?.ended ? REFRESH_MILLISECONDS : POSE_MILLISECONDS);
  }
}

Bokeh.set_log_level("warn");
addEventListener("popstate", followAddress);
followAddress();
if (content.live) {
  poll();
  pollPose();
}

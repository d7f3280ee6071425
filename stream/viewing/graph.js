// The graph as a diagram: each node stands one row below the last that it reads.
"use strict";

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function diagram({ columns, nodes }, open) {
  const [WIDTH, HEIGHT, ACROSS, DOWN] = [136, 42, 152, 84];
  const boxes = new Map(columns.map((name) =>
    [name, { name: name.slice(1), kind: "column", reads: [], pages: ["/data"], depth: 0 }]));
  for (const node of nodes) {
    const depth = 1 + Math.max(0, ...node.reads.map((name) => boxes.get(name).depth));
    boxes.set(node.name, { ...node, depth });
  }
  const rows = [];
  for (const box of boxes.values()) (rows[box.depth] ??= []).push(box);
  const widest = Math.max(1, ...rows.flatMap((row) => row.length));
  const pull = ({ reads }) => reads.reduce((sum, name) => sum + boxes.get(name).x / reads.length, 0);
  rows.forEach((row, depth) => {
    row.sort((a, b) => pull(a) - pull(b));
    row.forEach((box, i) => {
      box.x = (i + 0.5 + (widest - row.length) / 2) * ACROSS;
      box.y = 2 + depth * DOWN;
    });
  });

  const edges = [...boxes.values()].flatMap((to) => to.reads.map((name) => {
    const from = boxes.get(name);
    const [start, middle] = [from.y + HEIGHT, (from.y + HEIGHT + to.y) / 2];
    // An edge that skips rows swings aside, so as not to vanish behind the nodes between.
    const skips = to.depth - from.depth > 1;
    const swing = skips && Math.abs(to.x - from.x) < WIDTH ? 0.8 * WIDTH : 0;
    const bends = `${from.x + swing} ${middle} ${to.x + swing} ${middle}`;
    const d = `M${from.x} ${start} C${bends} ${to.x} ${to.y}`;
    return shape("path", { d, class: skips ? "skips" : "" });
  }));
  const short = (text) => (text.length > 19 ? `${text.slice(0, 18)}…` : text);
  const drawn = [...boxes.values()].map(({ name, kind, kernel, pages, x, y, depth }) => {
    const group = shape("g", { class: depth ? "node" : "node column" },
      shape("title", {}, kernel ?? name),
      shape("rect", { x: x - WIDTH / 2, y, width: WIDTH, height: HEIGHT, rx: 6 }),
      shape("text", { x, y: y + 18 }, short(name)),
      shape("text", { x, y: y + 33, class: "kind" }, short(kind)));
    group.onclick = () => open(pages[0]);
    return group;
  });
  const [width, height] = [widest * ACROSS, rows.length * DOWN - 36];
  return shape("svg", { viewBox: `0 0 ${width} ${height}`, width, class: "graph" }, ...edges, ...drawn);
}

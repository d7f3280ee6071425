// Building blocks. Text from the data only ever becomes a text node, never markup.
"use strict";

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

function button(text, onclick, className = "") {
  return element("button", { type: "button", className, onclick }, text);
}

function remark(text) {
  return element("p", { className: "remark" }, text);
}

// Columns from `numbersFrom` on are aligned as numbers.
function table(titles, rows, numbersFrom = titles.length) {
  const line = (tag, cells) =>
    element("tr", {}, cells.map((cell, i) =>
      element(tag, { className: i >= numbersFrom ? "number" : "" }, cell)));
  const head = titles.some(Boolean) && element("thead", {}, line("th", titles));
  const body = element("tbody", {}, rows.map((cells) => line("td", cells)));
  return element("div", { className: "table" }, element("table", {}, head, body));
}

// Replaces the content only if what it shows has changed, so a refresh keeps focus and selection.
function refill(parent, shown, build) {
  const signature = JSON.stringify(shown);
  if (parent.signature !== signature) {
    parent.signature = signature;
    parent.replaceChildren(...[build()].flat().filter(Boolean));
  }
}

function count(number) {
  return Math.round(number).toLocaleString("en-US");
}

function duration(seconds) {
  if (seconds >= 1) return `${seconds.toFixed(1)} s`;
  return seconds >= 1e-3 ? `${(seconds * 1e3).toFixed(1)} ms` : `${count(seconds * 1e6)} µs`;
}

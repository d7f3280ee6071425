// Draws the charts that charts.py describes, with Bokeh.
"use strict";

const INK = "#4a5565";
const RULE = "#e8ecf1";
const FONT = "system-ui, sans-serif";
// From red at -1, through white, to blue at 1.
const SHADES = Array.from({ length: 41 }, (_, i) => {
  const depth = Math.abs(i - 20) / 20;
  const parts = (i < 20 ? [209, 53, 43] : [37, 99, 168]).map((full) => 255 + depth * (full - 255));
  return `rgb(${parts.map(Math.round).join(",")})`;
});
const TICK_FORMATS = {
  linear: { power_limit_low: -7, power_limit_high: 9 },
  log: { min_exponent: 3 },
  date: {
    seconds: "%T", minsec: "%T", minutes: "%H:%M", hourmin: "%H:%M", hours: "%H:%M",
    days: "%b %d", months: "%b %Y",
  },
};

function decoded(text) {
  const bytes = atob(text);
  const buffer = new Uint8Array(bytes.length);
  for (let i = 0; i < bytes.length; i++) buffer[i] = bytes.charCodeAt(i);
  return new Float64Array(buffer.buffer);
}

function columns(mark) {
  const data = Object.fromEntries(
    Object.entries(mark.data).map(([name, text]) => [name, decoded(text)]));
  if (mark.kind === "cells") {
    data.text = Array.from(data.top, (value) => value.toFixed(2));
    data.ink = Array.from(data.top, (value) => (Math.abs(value) > 0.65 ? "white" : "black"));
  }
  if (mark.kind === "spans") {
    return { x: data.x.filter((_, i) => i % 2 === 0), end: data.x.filter((_, i) => i % 2 === 1) };
  }
  return mark.kind === "range" ? { ...data, ...outlineOf(data) } : data;
}

// The same points in the order of a polygon for each unbroken stretch: highs out, and lows back.
function outlineOf({ x, y }) {
  const order = [];
  let lows = [];
  for (let i = 0; i < y.length; i += 2) {
    if (Number.isNaN(y[i])) {
      order.push(...lows.reverse(), i, i + 1);
      lows = [];
    } else {
      const rises = y[i] <= y[i + 1];
      order.push(rises ? i + 1 : i);
      lows.push(rises ? i : i + 1);
    }
  }
  order.push(...lows.reverse());
  const pick = (values) => Float64Array.from(order, (i) => values[i]);
  return { aroundX: pick(x), aroundY: pick(y) };
}

// Adds a mark's glyphs, and returns the one that answers to the pointer, if any.
function addMark(figure, { kind, colour }, source) {
  const [x, y, top] = ["x", "y", "top"].map((field) => ({ field }));
  const line = { source, line_color: colour };
  const dots = { x, y, source, fill_color: colour, line_color: null };
  switch (kind) {
    case "band":
      figure.varea({ x, y1: y, y2: top, source, fill_color: colour, fill_alpha: 0.25 });
      return null;
    case "range":
      figure.patch({
        x: { field: "aroundX" }, y: { field: "aroundY" }, ...line,
        fill_color: colour, fill_alpha: 0.45,
      });
      return figure.scatter({ ...dots, size: 8, fill_color: null });
    case "bars":
      return figure.vbar({ x, top: y, width: 0.7, source, fill_color: colour, line_color: null });
    case "cells": {
      const cells = figure.rect({
        x, y, width: 1, height: 1, source, line_color: "white",
        fill_color: {
          field: "top", transform: new Bokeh.LinearColorMapper({ palette: SHADES, low: -1, high: 1 }),
        },
      });
      if (source.get_length() <= 64) {
        figure.text({
          x, y, source, text: { field: "text" }, text_color: { field: "ink" }, text_font: FONT,
          text_font_size: "11px", text_align: "center", text_baseline: "middle",
        });
      }
      return cells;
    }
    case "room":
      figure.scatter({ ...dots, fill_color: null });
      return null;
    case "dashes":
      figure.line({ x, y, ...line, line_width: 1.5, line_dash: [5, 4] });
      return null;
    case "events":
      figure.add_glyph(new Bokeh.VSpan({ x, line_color: colour, line_width: 1.5 }), source);
      return null;
    case "spans": {
      const strip = new Bokeh.VStrip({
        x0: x, x1: { field: "end" }, fill_color: colour, fill_alpha: 0.13, line_color: null,
      });
      figure.add_glyph(strip, source).level = "underlay";
      return null;
    }
    case "stems":
      figure.segment({ x0: x, x1: x, y0: 0, y1: y, ...line, line_width: 2 });
      return figure.scatter({ ...dots, size: 6 });
    case "dots":
      return figure.scatter({ ...dots, size: source.get_length() > 60 ? 4 : 6 });
    default:
      return figure.line({ x, y, ...line, line_width: source.get_length() > 200 ? 1 : 1.75 });
  }
}

// As a bare string, a label with dollar signs would be read as TeX.
function plainText(text) {
  return new (Bokeh.require("models/text/plain_text").PlainText)({ text });
}

function styleAxis(axis, { label, scale, names }) {
  axis.axis_label = plainText(label);
  if (names) {
    axis.ticker = new Bokeh.FixedTicker({ ticks: names.map((_, i) => i) });
    axis.major_label_overrides = new Map(names.map((name, i) => [i, plainText(name)]));
    axis.major_label_policy = new Bokeh.AllLabels();
  }
  axis.setv({
    axis_label_text_font: FONT, axis_label_text_font_style: "normal", axis_label_text_color: INK,
    axis_label_text_font_size: "12px", major_label_text_font: FONT, major_label_text_color: INK,
    axis_line_color: "#b9c1cc", major_tick_line_color: "#b9c1cc", minor_tick_line_color: null,
    major_tick_in: 0,
  });
  axis.formatter.setv(TICK_FORMATS[scale]);
}

function figureOf(chart, sources) {
  const type = (axis) => (axis.scale === "date" ? "datetime" : axis.scale);
  const isMap = chart.marks.some(({ kind }) => kind === "cells");
  const height = Math.max(240, 100 + 13 * (chart.y.names?.length ?? 0));
  const figure = Bokeh.Plotting.figure({
    x_axis_type: type(chart.x), y_axis_type: type(chart.y), tools: "box_zoom,pan,reset,save",
    active_drag: "box_zoom", sizing_mode: "stretch_width", height, toolbar_location: "right",
    outline_line_color: null, min_border_left: 64,
  });
  figure.toolbar.setv({ logo: null, autohide: true });
  figure.x_range.range_padding = 0.03;
  styleAxis(figure.xaxes[0], chart.x);
  styleAxis(figure.yaxes[0], chart.y);
  if (chart.x.names?.join("").length > 40) figure.xaxes[0].major_label_orientation = Math.PI / 3;
  figure.grid.grid_line_color = isMap ? null : RULE;
  const renderers = chart.marks.map((mark, i) => addMark(figure, mark, sources[i])).filter(Boolean);
  const isDated = chart.x.scale === "date";
  figure.add_tools(new Bokeh.HoverTool({
    renderers, visible: false, limit: 1,
    tooltips: isMap ? [["value", "@top{0.00}"]] :
      [["x", isDated ? "@x{%F %T.%3N}" : "@x{%.6g}"], ["y", "@y{%.6g}"]].slice(chart.x.names ? 1 : 0),
    formatters: new Map([["@x", isDated ? "datetime" : "printf"], ["@y", "printf"]]),
  }));
  return figure;
}

// One chart on the page. New data goes into the same figure, which keeps its zoom.
class Card {
  constructor(chart, open) {
    this.form = Card.formOf(chart);
    this.sources = chart.marks.map((mark) => new Bokeh.ColumnDataSource({ data: columns(mark) }));
    this.data = chart.marks.map((mark) => mark.data);
    this.legend = element("div", { className: "legend" });
    this.note = remark("");
    this.canvas = element("div", { className: "canvas" });
    const title = chart.page ? button(chart.title, () => open(chart.page), "link") : chart.title;
    const caption = element("figcaption", {}, element("h3", {}, title), this.legend);
    this.root = element("figure", { className: chart.wide ? "wide" : "" },
      caption, this.canvas, this.note);
    this.figure = figureOf(chart, this.sources);
    this.update(chart);
  }

  static formOf({ title, x, y, wide, marks }) {
    return JSON.stringify([title, x, y, wide, marks.map(({ kind, colour }) => [kind, colour])]);
  }

  show() {
    this.view ??= Bokeh.Plotting.show(this.figure, this.canvas).then((view) => {
      this.root.classList.add("drawn");
      return view;
    });
    return this.view;
  }

  update({ marks, note, x }) {
    marks.forEach((mark, i) => {
      if (Object.keys(mark.data).some((name) => mark.data[name] !== this.data[i][name])) {
        this.data[i] = mark.data;
        this.sources[i].data = columns(mark);
      }
    });
    if (x.scale === "date") {
      const day = new Date(this.sources[0].data.x[0]).toISOString().slice(0, 10);
      note = `From ${day}. ${note}`;
    }
    this.note.textContent = note;
    const named = marks.filter(({ label }) => label);
    const keys = named.length > 1 ? named.map(({ kind, label, colour }) => [kind, label, colour]) : [];
    refill(this.legend, keys, () => keys.map(([kind, label, colour]) => {
      const swatch = element("i", { className: kind });
      swatch.style.color = colour;
      return element("span", {}, swatch, label);
    }));
  }

  remove() {
    this.root.remove();
    this.view?.then((view) => {
      const owner = this.figure.document;
      view.remove();
      owner?.clear();
      const place = Bokeh.documents.indexOf(owner);
      if (place >= 0) Bokeh.documents.splice(place, 1);
    });
  }
}

class Gallery {
  constructor(open) {
    this.root = element("div", { className: "gallery" });
    this.open = open;
    this.cards = [];
  }

  async show(charts) {
    const spare = [...this.cards];
    this.cards = charts.map((chart) => {
      const place = spare.findIndex((card) => card.form === Card.formOf(chart));
      if (place < 0) return new Card(chart, this.open);
      const [card] = spare.splice(place, 1);
      card.update(chart);
      return card;
    });
    spare.forEach((card) => card.remove());
    this.cards.forEach(({ root }, i) => {
      if (this.root.children[i] !== root) this.root.insertBefore(root, this.root.children[i] ?? null);
    });
    for (const card of this.cards) if (card.root.isConnected) await card.show();
  }
}

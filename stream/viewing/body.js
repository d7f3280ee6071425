// The sensor as a box with its axes, over east-north-up.
"use strict";

const AXES = [["x", "#d1352b"], ["y", "#1b8a6b"], ["z", "#2563a8"]];
const UNIT_VECTORS = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const HALF_SIDES = [0.55, 0.36, 0.13];
const PIXELS = 104; // to a unit of length
const EASING_MILLISECONDS = 60;
// The eye is above the ground, and a little east of south.
const [AROUND, ABOVE] = [0.45, 0.45]; // radians
const RIGHT = [Math.cos(AROUND), Math.sin(AROUND), 0];
const UPWARD = [-RIGHT[1] * Math.sin(ABOVE), RIGHT[0] * Math.sin(ABOVE), Math.cos(ABOVE)];
const TO_EYE = [RIGHT[1] * Math.cos(ABOVE), -RIGHT[0] * Math.cos(ABOVE), Math.sin(ABOVE)];

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
const scaled = (vector, factor) => vector.map((value) => value * factor);
const onScreen = (point) => [PIXELS * dot(point, RIGHT), -PIXELS * dot(point, UPWARD)];
const pointsOf = (points) => points.map(onScreen).join(" ");

// Where the sensor's x, y and z point, in east-north-up.
function axesOf([w, x, y, z]) {
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)],
    [2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)],
    [2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)],
  ];
}

// A line along `direction`, with its name beyond its end.
function ray(direction, from, to, name, attributes) {
  const [x, y] = onScreen(scaled(direction, to));
  const length = Math.hypot(x, y);
  const [across, down] = length > 1 ? [x / length, y / length] : [0, -1];
  return shape("g", attributes,
    shape("polyline", { points: pointsOf([scaled(direction, from), scaled(direction, to)]) }),
    shape("circle", { cx: x, cy: y, r: 3 }),
    shape("text", { x: x + across * (7 + 4 * name.length), y: y + down * 12 }, name));
}

function ground(hasNorth) {
  const names = hasNorth ? ["east", "north", "up"] : ["yaw 0°", "yaw 90°", "up"];
  const rim = Array.from({ length: 48 }, (_, i) =>
    scaled([Math.cos(i * Math.PI / 24), Math.sin(i * Math.PI / 24), 0], 1.3));
  return [
    shape("polygon", { class: "ground", points: pointsOf(rim) }),
    ...UNIT_VECTORS.map((direction, i) => ray(direction, 0, 1.3, names[i], { class: "world" })),
  ];
}

// The faces that the eye can see, over the axes that point away and under the others.
function box(quaternion) {
  const axes = axesOf(quaternion);
  const [behind, faces, before] = [[], [], []];
  axes.forEach((axis, i) => {
    const [name, colour] = AXES[i];
    const side = dot(axis, TO_EYE) > 0 ? 1 : -1;
    const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1]].map((signs) => {
      const own = HALF_SIDES.map((half, j) => half * [side, ...signs][(j - i + 3) % 3]);
      return UNIT_VECTORS.map((_, k) => dot(own, axes.map((one) => one[k])));
    });
    const fill = side > 0 ? `color-mix(in srgb, ${colour} 35%, white)` : "#d5dae1";
    faces.push(shape("polygon", { class: "face", points: pointsOf(corners), fill }));
    (side > 0 ? before : behind).push(
      ray(axis, HALF_SIDES[i], 0.95, name, { class: `axis ${name}`, color: colour }));
  });
  return [...behind, ...faces, ...before];
}

class Body {
  constructor(title) {
    this.ground = shape("g", {});
    this.box = shape("g", {});
    this.angles = element("div", { className: "angles" });
    this.note = remark("");
    const picture = shape("svg", { viewBox: "-150 -150 340 270", role: "img" },
      shape("title", {}, "The sensor's axes over east, north and up"), this.ground, this.box);
    this.root = element("aside", { className: "body", hidden: true },
      element("h3", {}, title), picture, this.angles, this.note);
    this.drawn = null;
  }

  // Takes what attitude.py's `pose` gives, or null for no body.
  show(pose, isDoubted) {
    this.root.hidden = !pose;
    this.target = pose?.quaternion;
    if (!pose) {
      this.drawn = null;
      return;
    }
    this.root.classList.toggle("doubted", isDoubted);
    refill(this.ground, pose.hasNorth, () => ground(pose.hasNorth));
    const figures = isDoubted ? [] : pose.angles.map((angle) => (Math.round(angle * 10) / 10).toFixed(1));
    refill(this.angles, figures, () => figures.map((figure, i) =>
      element("div", {}, element("span", {}, ["roll", "pitch", "yaw"][i]), element("b", {}, `${figure}°`))));
    this.note.textContent = isDoubted ? "Not to be relied on, because of the doubts." : pose.flags.join(", ");
    if (!this.drawn) this.draw(this.target);
    else if (!this.isTurning) this.turn(performance.now());
  }

  draw(quaternion) {
    this.drawn = quaternion;
    this.box.replaceChildren(...box(quaternion));
  }

  // Closes on the target a frame at a time, by the shorter way: q and -q are one rotation.
  turn(then) {
    this.isTurning = true;
    requestAnimationFrame(() => {
      this.isTurning = false;
      if (!this.target) return;
      const [now, likeness] = [performance.now(), dot(this.drawn, this.target)];
      if (Math.abs(likeness) > 0.99999) return this.draw(this.target);
      const kept = Math.exp((then - now) / EASING_MILLISECONDS);
      const gained = (likeness < 0 ? -1 : 1) * (1 - kept);
      const mixed = this.drawn.map((value, i) => kept * value + gained * this.target[i]);
      this.draw(scaled(mixed, 1 / Math.hypot(...mixed)));
      this.turn(now);
    });
  }
}

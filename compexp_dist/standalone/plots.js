// Small plots in SVG: a prediction with its band, the limits, and the present point.

const SMALL = { width: 250, height: 175 };
const WIDE = { width: 760, height: 250 };
const MARGINS = { left: 48, right: 20, top: 8, bottom: 38 };
const LOG_RATIO = 50; // Values that span more than this get a log axis.
const LETTER_WIDTH = 6.5;

/** An element of the page, or of a plot. Its text is never read as markup. */
function element(tag, attributes = {}, ...children) {
  const isDrawn = ["svg", "g", "path", "line", "rect", "circle", "text"].includes(tag);
  const node = isDrawn
    ? document.createElementNS(document.getElementById("svg").namespaceURI, tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function formatted(value, digits) {
  const rounded = Number(value.toPrecision(digits));
  const isPlain = !rounded || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return isPlain ? String(rounded) : rounded.toExponential().replace("+", "");
}

function roundTicks(low, high) {
  const rough = (high - low) / 4.5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function logTicks(low, high) {
  if (high < 5 * low) return roundTicks(low, high);
  const multiples = high < 100 * low ? [1, 2, 5] : [1];
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  const stride = Math.ceil((last - first) / 6);
  const ticks = [];
  for (let power = first; power <= last; power += stride) {
    ticks.push(...multiples.map((multiple) => multiple * 10 ** power));
  }
  return ticks.filter((tick) => low <= tick * (1 + 1e-9) && tick <= high * (1 + 1e-9));
}

class Scale {
  /** `padding` is a share of the span, at each end. `labels` replace the numbers 0, 1 and so on. */
  constructor(low, high, { isLog = false, padding = 0, labels = null } = {}) {
    this.scaled = isLog ? Math.log : (value) => value;
    const span = this.scaled(high) - this.scaled(low) || Math.abs(this.scaled(low)) || 1;
    this.ends = [this.scaled(low) - padding * span, this.scaled(high) + padding * span];
    const ends = isLog ? this.ends.map(Math.exp) : this.ends;
    const ticks = isLog ? logTicks(...ends) : roundTicks(...ends);
    this.ticks = labels
      ? labels.map((label, level) => [level, label])
      : ticks.map((tick) => [tick, formatted(tick, 12)]);
  }

  /** The scale for some figures. It takes in a limit that is near, and cuts off a very wide band. */
  static ofFigures(figures, limits) {
    const extreme = (pick, key) =>
      figures.reduce((a, figure) => pick(a, figure[key]), figures[0][key]);
    const [least, most] = [extreme(Math.min, "mean"), extreme(Math.max, "mean")];
    const [low, high] = [extreme(Math.min, "low"), extreme(Math.max, "high")];
    const narrowest = figures.reduce((width, one) => Math.min(width, one.high - one.low), Infinity);
    const reach = 2 * Math.max(most - least, narrowest);
    const near = limits.filter((end) => least - 2 * reach <= end && end <= most + 2 * reach);
    const ends = [
      Math.min(Math.max(low, least - reach), ...near),
      Math.max(Math.min(high, most + reach), ...near),
    ];
    const isLog = ends[0] > 0 && most > LOG_RATIO * least;
    return new Scale(...ends, { isLog, padding: 0.06 });
  }

  share(value) {
    return (this.scaled(value) - this.ends[0]) / (this.ends[1] - this.ends[0]);
  }
}

class Plot {
  constructor({ width, height }, xScale, yScale, xLabel) {
    const longest = Math.max(...yScale.ticks.map(([, label]) => label.length));
    this.left = Math.max(MARGINS.left, 10 + LETTER_WIDTH * longest);
    [this.right, this.top, this.bottom] = [
      width - MARGINS.right,
      MARGINS.top,
      height - MARGINS.bottom,
    ];
    this.xScale = xScale;
    this.yScale = yScale;
    this.node = element("svg", {
      viewBox: `0 0 ${width} ${height}`,
      role: "img",
      "aria-label": xLabel,
    });
    this.drawAxes(xLabel, height);
  }

  x(value) {
    return this.left + clip(this.xScale.share(value), 0, 1) * (this.right - this.left);
  }

  y(value) {
    return this.bottom - clip(this.yScale.share(value), 0, 1) * (this.bottom - this.top);
  }

  add(tag, attributes, ...children) {
    this.node.append(element(tag, attributes, ...children));
  }

  rule(value, className) {
    const y = this.y(value);
    this.add("line", { class: className, x1: this.left, x2: this.right, y1: y, y2: y });
  }

  drawAxes(xLabel, height) {
    for (const [tick, label] of this.yScale.ticks) {
      this.rule(tick, "grid");
      this.add("text", { class: "y", x: this.left - 5, y: this.y(tick) + 4 }, label);
    }
    // Only as many labels are written as have room.
    const cut = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
    const labels = this.xScale.ticks.map(([, label]) => cut(label, 10));
    const letters = (this.right - this.left) / LETTER_WIDTH;
    const stride = Math.ceil(
      (labels.length * Math.max(1, ...labels.map((one) => one.length))) / letters,
    );
    this.xScale.ticks.forEach(([tick], i) => {
      if (i % stride === 0) this.add("text", { x: this.x(tick), y: this.bottom + 15 }, labels[i]);
    });
    const middle = (this.left + this.right) / 2;
    this.add(
      "text",
      { class: "title", x: middle, y: height - 6 },
      cut(xLabel, Math.floor(letters)),
    );
  }

  /** Shade the stretch around each x at which the model extrapolates. */
  shade(xs, isBeyond) {
    const edges = [
      this.left,
      ...xs.slice(1).map((x, i) => (this.x(x) + this.x(xs[i])) / 2),
      this.right,
    ];
    const [y, height] = [this.top, this.bottom - this.top];
    isBeyond.forEach((isShaded, i) => {
      if (isShaded)
        this.add("rect", {
          class: "beyond",
          x: edges[i],
          width: edges[i + 1] - edges[i],
          y,
          height,
        });
    });
  }

  limits(ends) {
    for (const end of ends) {
      if (Math.abs(this.yScale.share(end) - 0.5) <= 0.5) this.rule(end, "limit");
    }
  }

  curve(xs, figures) {
    const trace = (key) =>
      xs.map((x, i) => `${this.x(x).toFixed(1)},${this.y(figures[i][key]).toFixed(1)}`);
    this.add("path", {
      class: "band",
      d: `M${[...trace("low"), ...trace("high").reverse()].join("L")}Z`,
    });
    this.add("path", { class: "mean", d: `M${trace("mean").join("L")}` });
  }

  dot(x, { mean, low, high }, className) {
    const cx = this.x(x);
    this.add("line", { class: className, x1: cx, x2: cx, y1: this.y(low), y2: this.y(high) });
    this.add("circle", { class: className, cx, cy: this.y(mean), r: 3.5 });
  }
}

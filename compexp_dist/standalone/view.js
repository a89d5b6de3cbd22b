// The sliders, and each output's figures and plots.

const MILLISECONDS_AT_A_TIME = 30; // Longer work pauses, so that a slider stays smooth.

/** A slider, and a box to type or choose its value. `onChange` is told if a value is typed. */
class Control {
  constructor(factor, onChange) {
    this.factor = factor;
    const label = { "aria-label": factor.name };
    this.slider = element("input", {
      type: "range",
      name: factor.name,
      ...factor.sliderAttributes(),
      ...label,
    });
    const options = factor.categories?.map((text, level) =>
      element("option", { value: level }, text),
    );
    this.box = options
      ? element("select", label, ...options)
      : element("input", { type: "number", step: "any", ...label });
    this.note = element("small");
    const title = element("span", {}, withUnit(factor));
    this.node = element("div", { class: "control" }, title, this.box, this.slider, this.note);

    this.slider.addEventListener("input", () =>
      onChange(factor.fromSlider(Number(this.slider.value))),
    );
    this.box.addEventListener("change", () => {
      const typed = this.box.value === "" ? NaN : Number(this.box.value);
      const fault = factor.fault(typed);
      if (!fault) return onChange(typed, true);
      this.show(this.value);
      this.note.textContent = fault;
    });
  }

  show(value) {
    this.value = value;
    this.slider.value = this.factor.toSlider(value);
    this.box.value = Number(value.toPrecision(12));
    const isOdd = this.factor.isBetweenValues(value);
    this.note.textContent = isOdd ? "This is not among its values. It is taken as continuous." : "";
  }
}

class OutputView {
  constructor(keys, space, level, onChange) {
    this.keys = keys;
    this.space = space;
    this.level = level;
    this.predictor = new PREDICTORS[keys.predictor.type](keys.predictor, keys.runs);
    this.limits = Object.values(keys.limit ?? {});
    this.parts = {
      value: element("output", { name: keys.name }),
      interval: element("span", { class: "interval" }),
      status: element("span"),
      beyond: element("span", { class: "badge extrapolates", hidden: "" }),
      held: element(
        "span",
        { class: "badge unsure", hidden: "" },
        "Held at 0, since no run has crossed it",
      ),
      curve: element("div", { class: "curve" }),
      panels: element("div", { class: "panels" }),
    };
    this.brief = element("div", { class: "brief" }); // It stays in sight, beside the sliders.
    const { value, interval, status, beyond, held, curve, panels } = this.parts;
    const headline = element("p", { class: "headline" }, value, interval, status, beyond, held);
    this.node = element("section", {}, element("h2", {}, withUnit(keys)), headline);
    if (keys.along) this.addAxis(curve, onChange);
    this.node.append(
      panels,
      element("p", { class: keys.warning ? "caution" : "verdict" }, keys.verdict),
    );
  }

  /** A curve is drawn whole, and is followed along the factors at one coordinate. */
  addAxis(curveNode, onChange) {
    const { axis, is_log: log } = this.keys.predictor;
    this.axis = new Factor({
      name: this.keys.along,
      unit: this.keys.along_unit,
      values: axis,
      range: [axis[0], axis.at(-1)],
      log,
    });
    this.index = axis.length >> 1;
    const control = new Control(this.axis, (value) => {
      this.index = axis.indexOf(this.axis.rounded(value));
      control.show(axis[this.index]);
      onChange();
    });
    control.show(axis[this.index]);
    this.node.append(curveNode, control.node);
  }

  figuresAt(path, index = this.index) {
    return this.predictor.figures(
      path.map((values) => this.space.toUnit(values)),
      index,
    );
  }

  /** Whether this browser gives the figures that compexp gave at some points. */
  agreesWithStore() {
    return this.keys.checks.every(({ values, index, expected, tolerance }) => {
      const [{ mean, low, high }] = this.figuresAt([values], index);
      return [mean, low, high].every((value, i) => Math.abs(value - expected[i]) <= tolerance);
    });
  }

  showHeadline(values) {
    const { value, interval, beyond, held } = this.parts;
    [this.present] = this.figuresAt([values]);
    const { mean, low, high } = this.present;
    // There are enough digits to show the interval, unless it is next to nothing beside the runs.
    const resolution = Math.max(high - low, 1e-4 * this.keys.span) || 1;
    const digits = clip(Math.ceil(Math.log10(Math.abs(mean) / resolution)) + 2, 4, 15);
    const at = this.axis
      ? `at ${this.axis.name} = ${formatted(this.axis.values[this.index], 6)}, `
      : "";
    value.textContent = formatted(mean, digits);
    interval.textContent = `${at}${this.level} interval ${formatted(low, digits)} to ${formatted(high, digits)}`;
    Object.assign(value.dataset, { mean, low, high });
    held.hidden = !(this.keys.keeps_sign && mean === 0);

    const reason = this.space.extrapolation(values, this.keys.runs);
    beyond.textContent = reason && `Extrapolating: ${reason}`;
    beyond.hidden = !reason;
    this.showStatus(this.axis ? this.showCurve(values) : [this.present], Boolean(reason));
    const marks = reason ? "extrapolates" : (this.standing ?? "");
    this.brief.replaceChildren(
      element("span", {}, withUnit(this.keys)),
      element("b", { class: marks }, value.textContent),
    );
  }

  /** Unless the runs have a floor at 0, the model may be right to cross it, so both ways count. */
  endsToJudge({ low, high, unclipped }) {
    if (!(this.keys.keeps_sign && unclipped)) return { low, high };
    return { low: Math.min(low, unclipped.low), high: Math.max(high, unclipped.high) };
  }

  /** A guess only seems to meet a limit. */
  showStatus(figures, isExtrapolated) {
    if (!this.keys.limit) return;
    const { min = -Infinity, max = Infinity } = this.keys.limit;
    let [className, words] = ["unsure", "May break its limit"];
    const intervals = figures.map((figure) => this.endsToJudge(figure));
    const isWithin = intervals.every(({ low, high }) => min <= low && high <= max);
    const isGuess = isExtrapolated || Boolean(this.keys.warning);
    if (isWithin)
      [className, words] = isGuess
        ? ["unsure", "Seems to meet its limit"]
        : ["met", "Meets its limit"];
    if (intervals.some(({ low, high }) => high < min || max < low))
      [className, words] = ["broken", "Breaks its limit"];
    this.standing = className;
    this.parts.status.className = `badge ${className}`;
    const where = this.axis ? `, for every ${this.axis.name}` : "";
    this.parts.status.textContent = `${words}: ${this.keys.limit_in_words}${where}`;
  }

  showCurve(values) {
    const [figures] = this.predictor.curves(
      [this.space.toUnit(values)],
      [...this.axis.values.keys()],
    );
    const xScale = new Scale(...this.axis.range, { isLog: this.axis.log });
    const yScale = Scale.ofFigures(figures, this.limits);
    const plot = new Plot(WIDE, xScale, yScale, withUnit(this.axis));
    plot.limits(this.limits);
    plot.curve(this.axis.values, figures);
    plot.dot(this.axis.values[this.index], this.present, "present");
    this.parts.curve.replaceChildren(plot.node);
    return figures;
  }

  /** Draw the output along each factor. It yields wherever the work may pause. */
  *showPanels(values) {
    const slices = [];
    for (const k of this.space.factors.keys()) {
      const path = this.space.slice(values, k);
      slices.push({ path, figures: path.length ? this.figuresAt(path) : [] });
      yield;
    }
    const yScale = Scale.ofFigures(
      [this.present, ...slices.flatMap(({ figures }) => figures)],
      this.limits,
    );
    this.parts.panels.replaceChildren(
      ...slices.map((slice, k) => this.panel(slice, k, values[k], yScale)),
    );
    this.node.classList.remove("stale");
  }

  panel({ path, figures }, k, present, yScale) {
    const factor = this.space.factors[k];
    const xs = path.map((values) => values[k]);
    const ends = [Math.min(factor.range[0], present), Math.max(factor.range[1], present)];
    const options = {
      isLog: factor.log,
      padding: factor.isDotted ? 0.12 : 0,
      labels: factor.categories,
    };
    const plot = new Plot(SMALL, new Scale(...ends, options), yScale, withUnit(factor));
    plot.shade(
      xs,
      path.map((values) => this.space.extrapolation(values, this.keys.runs) !== ""),
    );
    plot.limits(this.limits);
    if (factor.isDotted) xs.forEach((x, i) => plot.dot(x, figures[i], "level"));
    else if (xs.length) plot.curve(xs, figures);
    plot.dot(present, this.present, "present");
    return plot.node;
  }
}

class Page {
  constructor(keys) {
    this.space = new Space(keys);
    this.values = keys.start;
    this.typedParts = []; // From the earliest.
    this.outputs = keys.outputs.map(
      (one) => new OutputView(one, this.space, keys.level, () => this.update()),
    );
    if (!this.outputs.every((output) => output.agreesWithStore())) {
      throw new Error(
        "this browser does not give the numbers that the model gave when it was exported",
      );
    }
    this.controls = this.space.factors.map(
      (factor, k) => new Control(factor, (...change) => this.change(k, ...change)),
    );
    const briefs = this.outputs.length > 1 ? this.outputs.map(({ brief }) => brief) : [];
    document
      .getElementById("controls")
      .prepend(...this.controls.map(({ node }) => node), ...briefs);
    document.getElementById("outputs").append(...this.outputs.map(({ node }) => node));
    this.update();
  }

  /** Parts of a mixture that were typed stay as they are, so that a whole recipe can be typed. */
  change(k, value, isTyped = false) {
    const isPart = this.space.parts.includes(k);
    const kept = isTyped ? this.typedParts.filter((part) => part !== k) : [];
    if (isPart) this.typedParts = isTyped ? [...kept, k] : [];
    const tidy = (other, j) =>
      other === this.values[j] || j === k ? other : Number(other.toPrecision(7));
    this.values = this.space.changed(this.values, k, value, kept).map(tidy);
    this.update();
  }

  /** The figures change at once. The plots are dimmed until they have caught up. */
  update() {
    this.controls.forEach((control, k) => control.show(this.values[k]));
    for (const output of this.outputs) {
      output.showHeadline(this.values);
      output.node.classList.add("stale");
    }
    clearTimeout(this.timer);
    this.work(this.allPanels());
  }

  *allPanels() {
    for (const output of this.outputs) yield* output.showPanels(this.values);
  }

  work(steps) {
    const deadline = performance.now() + MILLISECONDS_AT_A_TIME;
    while (!steps.next().done) {
      if (performance.now() > deadline) {
        this.timer = setTimeout(() => this.work(steps));
        return;
      }
    }
  }
}

const notice = document.getElementById("notice");
try {
  new Page(JSON.parse(document.getElementById("model").textContent));
  notice.remove();
} catch (error) {
  notice.className = "caution";
  notice.textContent = `This page cannot show the model: ${error.message}.`;
  document.querySelector("main").remove();
}

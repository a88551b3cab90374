// Draws the page's interactive figure as SVG, from the data that explorer.py makes.
//
// A point is the index of one scheme at one place of the grid. A dimension is an axis or a scheme's
// parameter: it is on the x axis, gives a curve for each value (`by`), or is held at one value. Its
// partners were swept together with it. A sample is one x of a curve, with its value and interval.
// A measure is a column that can be drawn, or a series: a CDF, a histogram or a trace, which has a
// whole curve for each point. A dimension's `of_point` has, for each point, the index of its value
// there; `state.held` has such indices too.
// Every text is set as text, never as HTML.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const dimensions = Object.fromEntries(data.dimensions.map((one) => [one.name, one]));
  const allPoints = data.schemes.map((_, point) => point);
  const SCHEME = "scheme";
  const measures = [data.measures[0], ...data.series, ...data.measures.slice(1)];
  const BOX = { left: 78, top: 12, bottom: 378 }; // the axes, in pixels; `fitBox` adds the rest
  const BAR_LEVELS = [0.1, 0.5, 0.9]; // where a CDF has bars in place of a wide band
  const LEAST_SHARE = 1e-7; // a log axis ends here, since outages are computed to within 1e-6
  const state = {
    measure: "0", x: data.x, by: data.by, log: data.measures[0].log, bands: true, hidden: new Set(),
    held: Object.fromEntries(data.dimensions.map((one) => [one.name, one.held])),
  };

  const number = (value) => (value === null ? NaN : Number(value));
  const unique = (values) => [...new Set(values)];
  const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
  const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
  const measure = () => measures[state.measure];
  const isSeries = () => "curves" in measure();
  const isCdf = () => Boolean(measure().is_cdf);
  const targetsOf = (shown) => unique(shown.flatMap((one) => measure().targets?.[one.points[0]] ?? []));
  const xDimension = () => (isSeries() ? undefined : dimensions[state.x]);
  const withPartners = (one) => (one ? [one, ...one.partners.map((n) => dimensions[n])] : []);
  const drawable = (value) => Number.isFinite(value) && (value > 0 || !state.log);

  function text(value, digits = 4) {
    if (Number.isNaN(value)) return "n/a";
    const rounded = Number(value.toPrecision(digits));
    const isExtreme = rounded && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7);
    return (isExtreme ? rounded.toExponential() : String(rounded)).replace("Infinity", "∞");
  }

  function add(parent, tag, attributes = {}, content = "") {
    const isSvg = tag === "svg" || parent instanceof SVGElement;
    const node = isSvg
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = content;
    return parent.appendChild(node);
  }

  // Which points are shown

  function freeDimensions() {
    return [...withPartners(xDimension()), ...withPartners(dimensions[state.by])];
  }

  function heldDimensions() {
    return data.dimensions.filter((one) => !one.is_parameter && !freeDimensions().includes(one));
  }

  function pointsAt(held) {
    // A point without a value is of a network that lacks this parameter, and always fits.
    const fits = (point, one) => [null, state.held[one.name]].includes(one.of_point[point]);
    return allPoints.filter((point) => held.every((one) => fits(point, one)));
  }

  // Not every combination exists, as when axes step together: the others follow the one just set.
  function reconcile(justSet) {
    const held = heldDimensions();
    const possible = pointsAt(justSet ? [justSet] : []);
    // Only some schemes or networks may have the parameter on the x axis.
    const withX = possible.filter((point) => xDimension()?.of_point[point] !== null);
    const wanted = new Set(withX.length ? withX : possible);
    if (pointsAt(held).some((point) => wanted.has(point))) return;
    const agreement = (p) => held.filter((one) => one.of_point[p] === state.held[one.name]).length;
    const nearest = [...wanted].reduce((best, point) => (agreement(point) > agreement(best) ? point : best));
    for (const one of held) state.held[one.name] = one.of_point[nearest] ?? 0;
  }

  function curves() {
    const families = data.families[xDimension()?.is_parameter ? state.x : ""];
    const by = dimensions[state.by];
    const points = pointsAt(heldDimensions())
      .filter((point) => (isSeries() ? measure().curves[point] : measure().schemes[data.schemes[point]]));
    const isAlone = unique(points.map((point) => families[data.schemes[point]].label)).length === 1;
    const found = new Map();
    for (const point of points) {
      const style = { ...families[data.schemes[point]] };
      if (by && by.of_point[point] !== null) {
        const variant = by.of_point[point];
        style.label += withPartners(by).map((one) => ", " + one.phrases[one.of_point[point]]).join("");
        style.key += withPartners(by).map((one) => ` ${one.typed}=${one.texts[one.of_point[point]]}`).join("");
        style.dashes = data.dashes[variant % data.dashes.length];
        if (isAlone) style.colour = data.palette[variant % data.palette.length];
      }
      if (!found.has(style.label)) found.set(style.label, { ...style, points: [] });
      found.get(style.label).points.push(point);
    }
    const xs = unique(points.map((p) => xDimension()?.of_point[p] ?? null)).filter((x) => x !== null);
    return [...found.values()].map((one, place) => ({ ...one, samples: samples(one, place, xs) }));
  }

  // `place` is the curve's x if the schemes are along x. `xs` indexes the x values that occur.
  function samples(curve, place, xs) {
    const sample = (x, title, [value, low, high], point) =>
      ({ x, title, point, value: number(value), low: number(low), high: number(high) });
    if (isSeries()) {
      const [thresholds, ...estimates] = measure().curves[curve.points[0]];
      const { x_label: label, edges } = measure();
      const title = (x, at) => (edges
        ? `${label} from ${text(edges[at], 7)} to ${text(edges[at + 1], 7)}`
        : `${label} ${isCdf() ? "<" : "="} ${text(x, 7)}`);
      return thresholds.map((x, at) => sample(x, title(x, at), estimates.map((one) => one[at])));
    }
    const along = xDimension();
    const found = curve.points.flatMap((point) => {
      const estimate = measure().estimates[point];
      if (!along) return [sample(place, "", estimate, point)];
      const own = along.of_point[point];
      const others = withPartners(along).slice(1).map((one) => one.phrases[one.of_point[point]]);
      // A scheme without the parameter on the x axis is a level line.
      return (own === null ? xs : [own]).map((at) =>
        sample(along.numbers?.[at] ?? at, [along.phrases[at], ...others].join(", "), estimate, point));
    });
    return found.sort((a, b) => a.x - b.x);
  }

  // What a reader must know before comparing the curves

  const caveats = data.caveats.map((one) => ({ ...one, points: new Set(one.points) }));
  const concerns = (caveat, curve) => curve.points.some((point) => caveat.points.has(point));

  function caveatsOfMeasure() {
    return caveats.filter((one) => !one.needs || measure()[one.needs]);
  }

  function markedLabel(curve) {
    const own = caveatsOfMeasure().filter((one) => concerns(one, curve));
    return curve.label + own.map((one) => one.mark).join("");
  }

  // A caveat with findings, each [severity, text] by point, lists the worst of each curve shown.
  function noteOn(caveat, curves) {
    if (!caveat.template) return caveat.note;
    const texts = curves.map((curve) => {
      const findings = curve.points.map((point) => caveat.findings[point]).filter(Boolean);
      const [, worst] = findings.reduce((a, b) => (b[0] > a[0] ? b : a));
      return `${curve.label}${curve.points.length > 1 ? ", at its worst point," : ""} ${worst}`;
    });
    return `${caveat.mark} ${caveat.template.split("{}").join(texts.join("; "))}`.trim();
  }

  function drawCaveats(shown) {
    byId("caveats").replaceChildren();
    for (const caveat of caveatsOfMeasure()) {
      const concerned = shown.filter((curve) => concerns(caveat, curve));
      const isGeneral = !caveat.points.size;
      if (isGeneral || concerned.length) add(byId("caveats"), "p", { class: "legend" }, noteOn(caveat, concerned));
    }
  }

  // Scales

  // Maps the values from `low` to `high`, with a margin, onto the pixels from `from` to `to`.
  function scale(low, high, log, from, to, tickPixels = 36) {
    const along = log ? Math.log10 : (value) => value;
    const [first, last] = [along(low), along(high)];
    const margin = 0.04 * (last - first) || 0.5;
    const [start, stop] = [first - margin, last + margin];
    const place = (value) => {
      const share = log && value <= 0 ? 0 : (along(value) - start) / (stop - start);
      return from + (to - from) * Math.min(Math.max(share, 0), 1);
    };
    const mostSteps = Math.min(Math.max(Math.floor(Math.abs(to - from) / tickPixels), 3), 9);
    const ticks = (log ? logTicks : roundTicks)(start, stop, mostSteps);
    const ends = [start, stop].map((end) => (log ? 10 ** end : end));
    return { place, ticks, ends, holds: (value) => along(value) >= start && along(value) <= stop };
  }

  // Ticks at multiples of 1, 2 or 5 times a power of ten, with at most so many steps across.
  function roundTicks(start, stop, mostSteps) {
    const decade = 10 ** Math.floor(Math.log10((stop - start) / mostSteps));
    const step = decade * ([1, 2, 5].find((factor) => (stop - start) / (factor * decade) <= mostSteps) ?? 10);
    const first = Math.ceil(start / step);
    return Array.from({ length: Math.floor(stop / step) - first + 1 }, (_, n) => (first + n) * step);
  }

  // `start` and `stop` are exponents of ten.
  function logTicks(start, stop, mostSteps) {
    if (stop - start < 1) return roundTicks(10 ** start, 10 ** stop, mostSteps);
    const ticks = [];
    for (let power = Math.floor(start); power <= stop; power += Math.ceil((stop - start) / mostSteps)) {
      for (const factor of 3 * (stop - start) < mostSteps ? [1, 2, 5] : [1]) ticks.push(factor * 10 ** power);
    }
    return ticks.filter((tick) => tick >= 10 ** start && tick <= 10 ** stop);
  }

  // The x at which a CDF begins to rise, and at which it ends, but for 1% at either end.
  function riseOf({ samples }) {
    const [first, last] = [samples[0], samples.at(-1)];
    const begin = samples.findLast((one) => one.value <= first.value + (state.log ? 0 : 0.01));
    return [begin.x, samples.find((one) => one.value >= last.value - 0.01).x];
  }

  function xScale(shown) {
    let xs = measure().edges ?? shown.flatMap((curve) => curve.samples.map((sample) => sample.x));
    if (isCdf()) {
      xs = [...shown.flatMap(riseOf), ...targetsOf(shown)];
      const isOneValue = most(xs) - least(xs) <= 1e-3 * Math.abs(most(xs)) + 1e-9;
      if (isOneValue) xs = measure().log_x ? [xs[0] / 2, xs[0] * 2] : [xs[0] - 1, xs[0] + 1];
    }
    const along = xDimension();
    const isLog = measure().log_x ? least(xs) > 0 : along?.log;
    const room = isSeries() || along?.numbers ? 0 : 0.4;
    const made = scale(least(xs) - room, most(xs) + room, isLog, BOX.left, BOX.right, 56);
    made.tickText = (x) => (along && !along.numbers ? along.texts[x] : text(x, 10));
    const hasRoom = unique(xs).length <= Math.min((BOX.right - BOX.left) / 36, 12);
    if (!isSeries() && (!along?.numbers || hasRoom)) made.ticks = along ? unique(xs) : [];
    return made;
  }

  function yScale(shown, guide) {
    const isShare = measure().is_share;
    if (isShare && !state.log) return scale(0, 1, false, BOX.bottom, BOX.top);
    const ends = (sample) => (state.bands && !isShare ? [sample.low, sample.high] : []);
    const ys = shown
      .flatMap((curve) => curve.samples.filter((sample) => drawable(sample.value)))
      .flatMap((sample) => [sample.value, ...ends(sample)].filter(drawable))
      .map((y) => (isShare ? Math.max(y, LEAST_SHARE) : y))
      .concat(guide.map((sample) => sample.value), measure().edges && !state.log ? [0] : []);
    return scale(least(ys), most(ys), state.log, BOX.bottom, BOX.top);
  }

  // The grey line of what the allowed outage ρ asks for, where all the curves agree on it.
  function guideSamples(shown) {
    if (!measure().asked || !xDimension()?.numbers) return [];
    const asked = new Map(measure().asked);
    const pairs = shown.flatMap((one) => one.samples.map((s) => [s.x, asked.get(data.rho[s.point])]));
    const atX = new Map(pairs);
    if (pairs.some(([x, value]) => atX.get(x) !== value)) return [];
    return [...atX].map(([x, value]) => ({ x, value })).sort((a, b) => a.x - b.x);
  }

  // Drawing

  // One unit of the drawing is one pixel, so that its text has the same size in any window.
  function fitBox(plot) {
    BOX.width = byId("stage").clientWidth;
    BOX.right = BOX.width - 15;
    plot.setAttribute("viewBox", `0 0 ${BOX.width} ${BOX.bottom + 62}`);
  }

  function drawAxes(plot, x, y) {
    const grid = { stroke: "#e2e2e2" };
    for (const tick of x.ticks) {
      const at = x.place(tick);
      add(plot, "line", { x1: at, x2: at, y1: BOX.top, y2: BOX.bottom, ...grid });
      add(plot, "text", { x: at, y: BOX.bottom + 20, "text-anchor": "middle" }, x.tickText(tick));
    }
    for (const tick of y.ticks) {
      const at = y.place(tick);
      add(plot, "line", { x1: BOX.left, x2: BOX.right, y1: at, y2: at, ...grid });
      const place = { x: BOX.left - 7, y: at, dy: 5, "text-anchor": "end", class: "y-tick" };
      add(plot, "text", place, text(tick, 10));
    }
    const [width, height] = [BOX.right - BOX.left, BOX.bottom - BOX.top];
    add(plot, "rect", { x: BOX.left, y: BOX.top, width, height, fill: "none", stroke: "#555" });
    const xLabel = measure().x_label ?? xDimension()?.label ?? "Scheme";
    const yLabel = measure().label;
    const middle = { "text-anchor": "middle" };
    add(plot, "text", { x: BOX.left + width / 2, y: BOX.bottom + 48, ...middle }, xLabel);
    const transform = `translate(16 ${BOX.top + height / 2}) rotate(-90)`;
    add(plot, "text", { transform, ...middle }, yLabel);
    plot.setAttribute("aria-label", `${yLabel} against ${xLabel}`);
  }

  function stroke(curve) {
    const dashes = curve.dashes.map((length) => 2 * length).join(" ");
    return { stroke: curve.colour, "stroke-width": 2, "stroke-dasharray": dashes, fill: "none" };
  }

  // Those within the axis, and one at either end of it: a CDF is flat beyond its thresholds.
  function cdfSamples({ samples }, x) {
    const [left, right] = x.ends;
    const valueAt = (end) => ({ ...(samples.findLast((one) => one.x <= end) ?? samples[0]), x: end });
    return [valueAt(left), ...samples.filter((one) => x.holds(one.x)), valueAt(right)];
  }

  // `shift` sets the curves side by side along an axis that is not numeric.
  function drawCurve(plot, curve, x, y, shift, hasBars) {
    const group = add(plot, "g", { "data-curve": curve.label });
    const at = (sample, end) => `${x.place(sample.x + shift)},${y.place(sample[end])}`;
    const segments = [[]]; // the unbroken parts of the curve
    for (const sample of isCdf() ? cdfSamples(curve, x) : curve.samples) {
      if (drawable(sample.value)) segments.at(-1).push(sample);
      if (!drawable(sample.value) || !(isSeries() || xDimension()?.numbers)) segments.push([]);
    }
    for (const segment of segments.filter((one) => one.length)) {
      if (state.bands && hasBars) {
        for (const level of BAR_LEVELS) {
          const sample = segment.find((one) => one.value >= level) ?? segment.at(-1);
          add(group, "polyline", { points: `${at(sample, "low")} ${at(sample, "high")}`, stroke: curve.colour });
        }
      } else if (state.bands && segment.every((sample) => !Number.isNaN(sample.low))) {
        const bound = (end) => segment.map((sample) => at(sample, end));
        const edge = [...bound("low"), ...bound("high").reverse()];
        const look = segment.length > 1 ? { opacity: 0.18 } : { stroke: curve.colour };
        add(group, "polygon", { points: edge.join(" "), fill: curve.colour, ...look });
      }
      add(group, "polyline", { points: segment.map((s) => at(s, "value")).join(" "), ...stroke(curve) });
      for (const sample of isSeries() ? [] : segment) {
        const centre = { cx: x.place(sample.x + shift), cy: y.place(sample.value), r: 3.5 };
        const fill = curve.filled ? curve.colour : "white";
        add(group, "circle", { ...centre, fill, stroke: curve.colour });
      }
    }
  }

  // Draws the outline of the bins, with a bar for each interval. `shift` is a share of a bin's width.
  function drawHistogram(plot, curve, x, y, shift) {
    const group = add(plot, "g", { "data-curve": curve.label });
    const { edges } = measure();
    const at = (position, share) => `${x.place(position)},${y.place(share)}`;
    const corners = curve.samples.flatMap(({ value }, bin) => [at(edges[bin], value), at(edges[bin + 1], value)]);
    add(group, "polyline", { points: corners.join(" "), ...stroke(curve) });
    for (const sample of curve.samples.filter(({ value }) => state.bands && value > 0)) {
      const position = sample.x + shift * (edges[1] - edges[0]);
      add(group, "polyline", { points: `${at(position, sample.low)} ${at(position, sample.high)}`, stroke: curve.colour });
    }
  }

  function drawGuides(plot, shown, guide, x, y) {
    const look = { stroke: "#777", fill: "none" };
    const points = guide.map((sample) => `${x.place(sample.x)},${y.place(sample.value)}`).join(" ");
    add(plot, "polyline", { points, ...look });
    for (const target of targetsOf(shown)) {
      const at = x.place(target);
      add(plot, "line", { x1: at, x2: at, y1: BOX.top, y2: BOX.bottom, ...look });
    }
  }

  function drawLegend(present) {
    byId("curves").replaceChildren();
    for (const curve of present) {
      const button = add(byId("curves"), "button", { "aria-pressed": !state.hidden.has(curve.label) });
      const sample = add(button, "svg", { width: 44, height: 10 });
      add(sample, "line", { x1: 0, x2: 44, y1: 5, y2: 5, ...stroke(curve) });
      button.append(markedLabel(curve));
      button.onclick = () => {
        if (!state.hidden.delete(curve.label)) state.hidden.add(curve.label);
        draw();
      };
    }
  }

  function showNumbersAtPointer(plot, shown, x) {
    const tip = byId("tip");
    const cursor = add(plot, "line", { y1: BOX.top, y2: BOX.bottom, stroke: "#333", opacity: 0 });
    const visible = shown.flatMap((curve) => curve.samples).filter((sample) => x.holds(sample.x));
    plot.onpointermove = plot.onpointerdown = (event) => {
      const frame = plot.getBoundingClientRect();
      const pointer = ((event.clientX - frame.left) / frame.width) * BOX.width;
      const distance = (sample) => Math.abs(x.place(sample.x) - pointer);
      const nearest = visible.reduce((best, one) => (distance(one) < distance(best) ? one : best));
      const lines = shown.flatMap((curve) => {
        // Each CDF has its own thresholds, so a line names its own if that is another.
        const own = curve.samples.reduce((best, one) => (distance(one) < distance(best) ? one : best));
        if (own.x !== nearest.x && !isCdf()) return [];
        const interval = Number.isNaN(own.low) ? "" : ` [${text(own.low)}, ${text(own.high)}]`;
        const where = own.x === nearest.x ? "" : ` below ${text(own.x, 5)}`;
        return `${markedLabel(curve)}: ${text(own.value)}${interval}${where}`;
      });
      const share = x.place(nearest.x) / BOX.width;
      tip.textContent = [nearest.title, ...lines].filter(Boolean).join("\n");
      tip.hidden = false;
      const beside = x.place(nearest.x) + (share < 0.55 ? 16 : -16 - tip.offsetWidth);
      tip.style.left = `${Math.max(Math.min(beside, BOX.width - tip.offsetWidth), 0)}px`;
      for (const end of ["x1", "x2"]) cursor.setAttribute(end, x.place(nearest.x));
      cursor.setAttribute("opacity", 0.5);
    };
    plot.onpointerleave = () => {
      tip.hidden = true;
      cursor.setAttribute("opacity", 0);
    };
  }

  // The `jtbf plot` command that draws what the controls have chosen.
  function command(hidden) {
    const quoted = (word) => (/^[\w=.,+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
    const x = dimensions[state.x]?.in_flags ?? SCHEME;
    const words = isSeries() ? [...measure().flags] : ["--x", x, "--y", measure().name];
    if (state.by) words.push("--by", dimensions[state.by].in_flags);
    for (const one of heldDimensions()) {
      words.push("--where", `${one.in_flags}=${one.texts[state.held[one.name]]}`);
    }
    for (const curve of hidden) words.push("--hide", curve.key);
    if (state.log !== Boolean(measure().log)) words.push(state.log ? "--log-y" : "--linear-y");
    if (data.common) words.push("--common");
    if (!state.bands) words.push("--no-bands");
    return ["jtbf plot RUN", ...words.map(quoted)].join(" ");
  }

  function draw() {
    const plot = byId("plot");
    const all = curves();
    const present = all.filter((curve) => curve.samples.some((sample) => drawable(sample.value)));
    const shown = present.filter((curve) => !state.hidden.has(curve.label));
    const guide = guideSamples(shown);
    const isWide = (sample) => sample.high - sample.low > data.widest_band;
    const hasBars = isCdf() && shown.some((curve) => curve.samples.some(isWide));
    plot.replaceChildren();
    fitBox(plot);
    plot.onpointermove = plot.onpointerdown = null;
    byId("tip").hidden = true;
    drawLegend(present);
    drawCaveats(shown);
    if (shown.length) {
      const [x, y] = [xScale(shown), yScale(shown, guide)];
      const spread = measure().edges || (xDimension() && !xDimension().numbers) ? 0.6 : 0;
      drawAxes(plot, x, y);
      drawGuides(plot, shown, guide, x, y);
      const shift = (n) => spread * ((n + 0.5) / shown.length - 0.5);
      const drawOne = measure().edges ? drawHistogram : drawCurve;
      shown.forEach((one, n) => drawOne(plot, one, x, y, shift(n), hasBars));
      showNumbersAtPointer(plot, shown, x);
    }
    const empty = all.filter((curve) => !present.includes(curve)).map((curve) => curve.label);
    const hidden = present.filter((curve) => !shown.includes(curve));
    const { meaning } = measure();
    byId("note").textContent = [
      meaning && `${meaning}.`,
      empty.length && `No finite value${state.log ? " above zero" : ""}: ${empty.join("; ")}.`,
      (guide.length || targetsOf(shown).length) && "The grey line is what was asked for.",
      hasBars && state.bands && "With so few drops, bars show the intervals in place of bands.",
      data.common && hidden.length && "In the PDF, hidden schemes do not decide which realizations count.",
      "Point at the figure for its numbers, and click a name to hide its curve. As a PDF:",
    ].filter(Boolean).join(" ");
    byId("command").textContent = command(hidden);
  }

  // Controls

  function choice(id, label, options, chosen, change, dimension) {
    const select = add(add(byId("controls"), "label", {}, label), "select", { id });
    for (const [value, name] of options) add(select, "option", { value }, name);
    select.value = chosen;
    select.onchange = () => {
      change(select.value);
      refresh(dimension);
      byId(id).focus();
    };
  }

  function toggle(id, label) {
    const wrapper = add(byId("controls"), "label", { class: "switch" });
    const box = add(wrapper, "input", { type: "checkbox", id });
    wrapper.append(label);
    box.checked = state[id];
    box.onchange = () => {
      state[id] = box.checked;
      draw();
    };
  }

  // Rebuilds the controls and draws. `justSet` is the held dimension that was changed, if any.
  function refresh(justSet) {
    const along = withPartners(xDimension());
    const secondAxes = data.dimensions.filter((one) => !one.is_parameter && !along.includes(one));
    if (!secondAxes.includes(dimensions[state.by])) state.by = "";
    reconcile(justSet);
    byId("controls").replaceChildren();
    const named = (some) => some.map((one) => [one.name, one.label]);
    const titles = measures.map((one, index) => [index, one.title ?? one.label]);
    choice("measure", "Measure", titles, state.measure, (value) => {
      state.measure = value;
      state.log = Boolean(measure().log);
    });
    if (!isSeries()) {
      const options = [...named(data.dimensions), [SCHEME, "Scheme"]];
      choice("x", "Against", options, state.x, (value) => (state.x = value));
    }
    if (secondAxes.length) {
      const options = [["", "Scheme alone"], ...named(secondAxes)];
      choice("by", "A curve for each", options, state.by, (value) => (state.by = value));
    }
    for (const one of heldDimensions()) {
      const hold = (value) => (state.held[one.name] = Number(value));
      choice(`held-${one.name}`, one.label, one.texts.entries(), state.held[one.name], hold, one);
    }
    toggle("log", "Log axis");
    toggle("bands", "95% intervals");
    draw();
  }

  refresh();
  new ResizeObserver(() => {
    if (byId("stage").clientWidth !== BOX.width) requestAnimationFrame(draw);
  }).observe(byId("stage"));
})();

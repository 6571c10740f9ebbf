// The strategy's convergence: a line chart for each trace, with its numbers in a table.

/** Round values that span `low` to `high`. */
function ticksFor(low, high, most = 5) {
  if (high - low <= 1e-9 * Math.abs(high) + 1e-300) {
    const margin = Math.abs(high) / 2 > 1e-290 ? Math.abs(high) / 2 : 1;
    return ticksFor(low === 0 ? 0 : low - margin, high + margin);
  }
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.floor(low / step);
  return range(Math.ceil(high / step) - first + 1).map((k) => (first + k) * step);
}

function lineChart(trace, width) {
  const values = trace.series.flatMap(([, line]) => line).filter((value) => value !== null);
  const levels = ticksFor(Math.min(...values), Math.max(...values));
  const label = new Set(levels.map(brief)).size === levels.length ? brief : exact;
  const left = 14 + 7 * largest(levels.map((level) => label(level).length));
  const [right, top, bottom] = [width - 14, 26, 196];
  const x = (step) =>
    left + (right - left) * (trace.length > 1 ? (step - 1) / (trace.length - 1) : 0.5);
  const y = (value) =>
    bottom - (bottom - top) * ((value - levels[0]) / (levels.at(-1) - levels[0]));
  const steps = ticksFor(0, trace.length, width / 70).filter(
    (s) => Number.isInteger(s) && x(s) - x(1) > 24 && s <= trace.length,
  );

  const line = ([, points], position) => {
    const known = (k) => (points[k] ?? null) !== null;
    const at = (k) => [x(trace.steps[k]), y(points[k])];
    const d = points
      .map((_, k) => (known(k) ? `${known(k - 1) ? "L" : "M"}${at(k)}` : ""))
      .join("");
    const dotted = range(points.length).filter(
      (k) => known(k) && (points.length <= 24 || !known(k + 1)),
    );
    const r = position ? 2.5 : 4.5; // where two bounds meet, both stay visible
    const dots = dotted.map(at).map(([cx, cy]) => svg("circle", { cx, cy, r }));
    return svg(`g.series.s${position}`, svg("path", { d }), dots);
  };
  const band = (step, k) => {
    const from = k ? (x(trace.steps[k - 1]) + x(step)) / 2 : left;
    const to = k + 1 < trace.steps.length ? (x(step) + x(trace.steps[k + 1])) / 2 : right;
    const rows = () => trace.series.map(([name, points]) => [id(name), pointText(points[k])]);
    const tip = () => facts(`${trace.x} ${exact(step)}`, ...rows());
    return svg("rect.band", { x: from, y: top, width: to - from, height: bottom - top, tip });
  };
  const shapes = [
    svg("text.axis", { x: 0, y: 12 }, shortened(trace.y, 40)),
    levels.map((level) => [
      svg("path.grid", { d: `M${left} ${y(level)}H${right}` }),
      svg("text.axis.centred.end", { x: left - 8, y: y(level) }, label(level)),
    ]),
    [1, ...steps].map((step) =>
      svg("text.axis.middle", { x: x(step), y: bottom + 18 }, brief(step)),
    ),
    svg("text.axis.middle", { x: (left + right) / 2, y: bottom + 36 }, shortened(trace.x, 40)),
    trace.series.map(line),
    trace.steps.map(band),
  ];
  return { height: bottom + 42, shapes };
}

const pointText = (value) => (value === null ? "–" : exact(value));

function traceFigure(trace) {
  const columns = [
    numberColumn(trace.x, (k) => trace.steps[k]),
    ...trace.series.map(([name, points]) => ({
      title: id(name),
      numeric: true,
      cell: (k) => pointText(points[k]),
    })),
  ];
  const numbers = table({ name: trace.title, columns, rows: range(trace.steps.length) });
  const entry = ([name, points], position) => {
    const last = points.findLast((value) => value !== null);
    return [`line.s${position}`, [html("bdi", name), `, ending at ${figure(last)}`]];
  };
  const thinned = trace.steps.length < trace.length;
  return html(
    "div.trace",
    html("h3", html("bdi", trace.title)),
    drawing(trace.title, (width) => lineChart(trace, width)),
    legend(...trace.series.map(entry)),
    thinned &&
      html("p.aside", `${exact(trace.steps.length)} of ${exact(trace.length)} points are drawn.`),
    trace.seriesLeftOut > 0 &&
      html("p.aside", `${exact(trace.seriesLeftOut)} more series are in the plan file.`),
    html("details", html("summary", "Numbers"), numbers),
  );
}

function traceCard({ pod }) {
  const { shown, total } = pod.traces;
  const lead =
    total > shown.length &&
    `The first ${shown.length} of ${exact(total)} traces; the plan file has all.`;
  return (
    total > 0 &&
    card("Convergence", lead, html(shown.length > 1 ? "div.halves" : "div", shown.map(traceFigure)))
  );
}

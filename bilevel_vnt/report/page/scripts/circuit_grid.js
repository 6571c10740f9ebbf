// A richer fabric as a grid. The cell in a rack's row shows what it sends to the rack of the column.

const MOST_IN_GRID = 256;
const WIDEST_CELL = 56;

const hasBandwidths = (pod) => statesOf(pod).some((state) => state.bandwidth?.some((most) => most !== null));

function gridChart({ pod, focus }, width) {
  const latest = statesOf(pod).at(-1);
  const longest = Math.min(largest(pod.racks.map((name) => name.length)), 10);
  const named = (width - 80) / pod.racks.length >= 13;
  const margin = named ? 14 + 6.8 * longest : 18;
  const step = Math.min((width - margin - 2) / pod.racks.length, WIDEST_CELL);
  const [side, gap] = [step * pod.racks.length, Math.min(step / 10, 3)];
  const at = (rack) => margin + step * rack;
  const heaviest = largest([0, ...latest.offered.flat()]) || 1;

  const cell = (circuit, way, kind) => {
    const [from, to] = way ? [circuit[1], circuit[0]] : circuit;
    const share = kind === "removed" ? 0 : circuit.offered[way] / (circuit.bandwidth ?? heaviest);
    const box = { x: at(to) + gap, y: at(from) + gap, width: step - 2 * gap, height: step - 2 * gap };
    const height = box.height * Math.min(share, 1);
    const tip = () =>
      facts(
        [id(pod.racks[from]), " → ", id(pod.racks[to])],
        pod.after && ["Circuit", kind],
        kind !== "removed" && ["Traffic", loadOf(circuit, way)],
      );
    const faint = focus !== null && !circuit.includes(focus) ? ".faint" : "";
    const middle = { x: box.x + box.width / 2, y: box.y + box.height / 2 };
    const labelled = step >= 40 && kind !== "removed" && circuit.bandwidth !== null;
    return svg(
      `g.cell.${kind}${faint}`,
      { tip },
      svg(share > 1 ? "rect.load.full" : "rect.load", { ...box, y: box.y + box.height - height, height }),
      svg("rect.frame", { ...box, "stroke-width": Math.min(step / 9, kind === "new" ? 2.2 : 1.2) }),
      labelled && svg("text.centred.middle", middle, `${Math.round(100 * share)}%`),
    );
  };
  const cells = (circuit, kind) => [0, 1].map((way) => cell(circuit, way, kind));
  const names = (name, rack) => {
    const [near, middle, text] = [margin - 6, at(rack) + step / 2, shortened(name, longest)];
    return [
      svg("text.centred.end", { x: near, y: middle }, text),
      svg("text.centred", { transform: `translate(${middle} ${near}) rotate(-90)` }, text),
    ];
  };
  const removed = circuitsOf(pod.before).filter((circuit) => !isKept(pod, circuit));
  const shapes = [
    svg("rect.field", { x: margin, y: margin, width: side, height: side }),
    named
      ? pod.racks.map(names)
      : [
          svg("text.axis", { x: margin, y: 12 }, "to"),
          svg("text.axis.end", { transform: `translate(12 ${margin}) rotate(-90)` }, "from"),
        ],
    removed.map((circuit) => cells(circuit, "removed")),
    circuitsOf(latest).map((circuit) => cells(circuit, isKept(pod, circuit) ? "kept" : "new")),
  ];
  return { height: margin + side + 2, shapes };
}

function circuitGrid(view) {
  const { pod } = view;
  if (pod.racks.length > MOST_IN_GRID) return false;
  const limited = hasBandwidths(pod);
  return html(
    "div",
    html("h3", "Load of each circuit", html("small", "from a row's rack to a column's")),
    drawing("Circuits between racks; the table has the same data", (w) => gridChart(view, w)),
    legend(
      ["electrical", limited ? "share of the bandwidth" : "traffic, against the heaviest"],
      limited && ["hot", "full; the rest is electrical"],
      ...(pod.after ? ["new", "removed", "kept"].map((kind) => [`line.${kind}`, kind]) : []),
    ),
  );
}

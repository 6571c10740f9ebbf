// The circuits as a table and a picture. With one unlimited port a rack, that is arcs over a row of
// racks: the old ones above, the new ones below. For a richer fabric, see circuit_grid.js.

/** A state's circuits, each as its two racks. It has the traffic both ways, and the bandwidth. */
function circuitsOf(state) {
  state.byEnds ??= new Map(
    state.circuits.map((ends, k) => {
      const offered = state.offered.map((way) => way[k]);
      return [`${ends}`, Object.assign([...ends], { offered, bandwidth: state.bandwidth[k] })];
    }),
  );
  return [...state.byEnds.values()];
}

const hasCircuit = (state, ends) => state.byEnds.has(`${ends}`);
const circuitsAt = (state, rack) => circuitsOf(state).filter((ends) => ends.includes(rack));
const carried = ({ offered, bandwidth }) => sum(offered.map((t) => Math.min(t, bandwidth ?? t)));
const isKept = (pod, circuit) => statesOf(pod).every((state) => hasCircuit(state, circuit));
const pairName = (pod, [rack, other]) => [id(pod.racks[rack]), " – ", id(pod.racks[other])];
const loadOf = ({ offered, bandwidth }, way) =>
  exact(offered[way]) + (bandwidth === null ? "" : ` of ${exact(bandwidth)}`);

const MOST_WITH_KEPT = 32;
const MOST_ARCS = 256; // more would be a blur

function racksWithoutPartner(pod, state) {
  const paired = new Set(state.circuits.flat());
  return range(pod.racks.length).filter((rack) => !paired.has(rack));
}

/** Old partners stand side by side. A large pod shows only the racks whose partner changes. */
function racksToDraw({ pod, focus }) {
  const all = [...pod.before.circuits.flat(), ...racksWithoutPartner(pod, pod.before)];
  if (all.length <= MOST_WITH_KEPT || !pod.newCircuits) return all;
  const quiet = circuitsOf(pod.after).filter((ends) => isKept(pod, ends) && !ends.includes(focus));
  const hidden = new Set(quiet.flat());
  return all.filter((rack) => !hidden.has(rack));
}

function arcChart(view, racks, width) {
  const { pod, focus } = view;
  const places = new Map(racks.map((rack, place) => [rack, place]));
  const drawn = (state) => circuitsOf(state).filter(([rack]) => places.has(rack));
  const [margin, top] = [48, 32];
  const step = Math.min((width - margin) / racks.length, 130);
  const x = (rack) => margin + step * (places.get(rack) + 0.5);
  const longest = Math.min(largest(racks.map((rack) => pod.racks[rack].length)), 10);
  const fitting = Math.floor((step * 0.88 - 6) / 7.5);
  const names = fitting >= longest ? "level" : step >= 13 ? "upright" : "none";
  const thickness = { level: 26, upright: 12 + 6.6 * longest, none: 12 }[names];
  const spanOf = ([rack, other]) => Math.abs(x(rack) - x(other));
  const depthOf = (circuit) => Math.min(0.6 * spanOf(circuit), 3.2 * Math.sqrt(spanOf(circuit)));
  const depth = pod.after ? largest([16, ...drawn(pod.after).map(depthOf)]) + 8 : 4;

  const arc = (state, circuit) => {
    const old = state === pod.before;
    const kind = isKept(pod, circuit) ? "kept" : old ? "removed" : "new";
    const [a, b] = circuit.map(x).sort((p, q) => p - q);
    const [y, rise] = old
      ? [top, Math.min(26, depthOf(circuit))]
      : [top + thickness, depthOf(circuit)];
    const d = `M${a} ${y}A${(b - a) / 2} ${rise} 0 0 ${Number(old)} ${b} ${y}`;
    const traffic = ["Traffic, both ways", exact(carried(circuit))];
    const tip = () => facts(pairName(pod, circuit), pod.after && ["Circuit", kind], traffic);
    const faint = focus !== null && !circuit.includes(focus) ? ".faint" : "";
    return svg(`g.arc.${kind}${faint}`, { tip }, svg("path.reach", { d }), svg("path", { d }));
  };
  const label = (rack) => {
    const transform = `translate(${x(rack)} ${top + thickness / 2}) rotate(${names === "level" ? 0 : -90})`;
    return svg(
      `text.centred.middle.${names}`,
      { transform },
      shortened(pod.racks[rack], Math.max(fitting, longest)),
    );
  };
  const block = (rack) => {
    const partner = (state) =>
      circuitsAt(state, rack).map((ends) => id(pod.racks[sum(ends) - rack]))[0] ?? "none";
    const old = () => [pod.after ? "Old partner" : "Partner", partner(pod.before)];
    const tip = () =>
      facts(
        ["Rack ", id(pod.racks[rack])],
        old(),
        pod.after && ["New partner", partner(pod.after)],
      );
    const size = {
      x: x(rack) - step * 0.44,
      y: top,
      width: step * 0.88,
      height: thickness,
      rx: Math.min(step / 8, 5),
    };
    return svg(
      rack === focus ? "g.port.chosen" : "g.port",
      { tip },
      svg("rect", size),
      names !== "none" && label(rack),
    );
  };
  const shapes = [
    svg("text.axis", { x: 0, y: top - 8 }, pod.after ? "before" : "now"),
    pod.after && svg("text.axis", { x: 0, y: top + thickness + 18 }, "after"),
    statesOf(pod).map((state) => drawn(state).map((circuit) => arc(state, circuit))),
    racks.map(block),
  ];
  return { height: top + thickness + depth, shapes };
}

const filled = (share) => ({ style: { width: `${100 * Math.min(share, 1)}%` } });

function circuitTable(view) {
  const { pod, focus } = view;
  const latest = statesOf(pod).at(-1);
  const names = (circuit) => circuit.map((rack) => pod.racks[rack]);
  const removed = circuitsOf(pod.before).filter((circuit) => !isKept(pod, circuit));
  const replaced = (circuit) =>
    isKept(pod, circuit)
      ? []
      : circuit.flatMap((rack) =>
          removed.filter((old) => old.includes(rack)).map((old) => [rack, sum(old) - rack]),
        );
  const busiest = (circuit) => largest(circuit.offered);
  const use = (circuit) => (circuit.bandwidth === null ? 0 : busiest(circuit) / circuit.bandwidth);
  const rows = circuitsOf(latest).filter((circuit) => focus === null || circuit.includes(focus));
  rows.sort((a, b) => isKept(pod, a) - isKept(pod, b));
  const change = (circuit) => (isKept(pod, circuit) ? "kept" : "new");
  const columns = [
    textColumn(
      "Circuit",
      (c) => names(c).join(),
      ([a, b]) => [rackLink(view, a), " – ", rackLink(view, b)],
    ),
    pod.after &&
      textColumn("Change", change, (circuit) =>
        html(`span.change.${change(circuit)}`, change(circuit)),
      ),
    pod.after && {
      title: "In place of",
      cell: (c) => replaced(c).map((old, k) => [k > 0 && ", ", pairName(pod, old)]),
    },
    numberColumn("Traffic", (circuit) => carried(circuit)),
    rows.some((circuit) => circuit.bandwidth !== null) && {
      title: "Load",
      note: "the busier way",
      key: use,
      cell: (circuit) =>
        html(
          "div.meter.load",
          html("span", html(use(circuit) > 1 ? "i.hot" : "i.fine", filled(use(circuit)))),
          loadOf(circuit, circuit.offered.indexOf(busiest(circuit))),
        ),
    },
  ];
  const options = { name: "Circuits", first: 6, words: names, find: "Find a rack" };
  return rows.length > 0 && table({ ...options, columns: columns.filter(Boolean), rows });
}

function circuitCard(view) {
  const { pod } = view;
  const latest = statesOf(pod).at(-1);
  const [old, now] = [pod.before, latest].map((state) => circuitsOf(state).length);
  if (!old && !now) return card("Circuits", "There are no circuits.");
  const alone = racksWithoutPartner(pod, latest);
  const kept = now - (pod.newCircuits ?? 0);
  const traffic = statesOf(pod)
    .map((state) => figure(sum(circuitsOf(state).map(carried))))
    .join(" → ");
  const racks = racksToDraw(view);
  const small = pod.racks.length <= 8 && pod.racks.every((name) => name.length <= 7);
  const keptLabel = racks.length < pod.racks.length ? "kept (in the table only)" : "kept";
  const isPlain = ({ circuits, bandwidth }) =>
    new Set(circuits.flat()).size === 2 * circuits.length && bandwidth.every((b) => b === null);
  const full = circuitsOf(latest).filter((c) => largest(c.offered) > (c.bandwidth ?? Infinity));
  const arcs = () =>
    html(
      "div",
      drawing("Circuits between racks; the table has the same data", (w) =>
        arcChart(view, racks, w),
      ),
      pod.after &&
        legend(["line.new", "new"], ["line.removed", "removed"], ["line.kept", keptLabel]),
    );
  return card(
    "Circuits",
    [
      pod.after
        ? `${exact(now - kept)} new, ${exact(old - kept)} removed, ${exact(kept)} kept. `
        : `${count(old, "circuit")}. `,
      `Traffic over circuits: ${traffic}. `,
      full.length > 0 && `${count(full.length, "circuit")} cannot carry all; the rest is electrical. `,
      alone.length === 1 && ["Rack ", id(pod.racks[alone[0]]), " has no partner."],
      alone.length > 1 && `${count(alone.length, "rack")} have no partner.`,
    ],
    statesOf(pod).every(isPlain)
      ? html(small ? "div.halves" : "div", racks.length <= 2 * MOST_ARCS && arcs(), circuitTable(view))
      : html("div", circuitGrid(view), circuitTable(view)),
  );
}

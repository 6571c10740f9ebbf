// The circuits as arcs over a row of racks: the old ones above, the new ones below.

function circuitsOf(state) {
  return state.partner.flatMap((other, rack) => (other > rack ? [[rack, other]] : []));
}

const carried = (state, [rack, other]) => state.optical[rack] + state.optical[other];
const isKept = (pod, [rack, other]) => statesOf(pod).every((state) => state.partner[rack] === other);
const pairName = (pod, [rack, other]) => [id(pod.racks[rack]), " – ", id(pod.racks[other])];

function arcChart(view, width) {
  const { pod, focus } = view;
  // Old partners stand side by side, so that only what changes reaches far.
  const alone = range(pod.racks.length).filter((rack) => pod.before.partner[rack] < 0);
  const places = new Map([...circuitsOf(pod.before).flat(), ...alone].map((rack, k) => [rack, k]));
  const margin = 48;
  const step = Math.min((width - margin) / pod.racks.length, 120);
  const x = (rack) => margin + step * (places.get(rack) + 0.5);
  const letters = Math.floor((step - 10) / 7.5);
  const named = letters >= Math.min(6, largest(pod.racks.map((rack) => rack.length)));
  const [top, thickness] = [32, named ? 26 : 10];
  const depthOf = ([rack, other]) => 10 + Math.min(4.5 * Math.sqrt(Math.abs(x(rack) - x(other))), 140) * 0.7;
  const depth = largest([16, ...(pod.after ? circuitsOf(pod.after).map(depthOf) : [])]);

  const arc = (state, circuit) => {
    const old = state === pod.before;
    const kind = isKept(pod, circuit) ? "kept" : old ? "removed" : "new";
    const [a, b] = circuit.map(x).sort((p, q) => p - q);
    const rise = old ? Math.min(26, depthOf(circuit)) : depthOf(circuit);
    const d = `M${a} ${old ? top : top + thickness}A${(b - a) / 2} ${rise} 0 0 ${Number(old)} ${b} ${old ? top : top + thickness}`;
    const tip = () =>
      facts(pairName(pod, circuit), pod.after && ["Circuit", kind], ["Traffic, both ways", exact(carried(state, circuit))]);
    const faint = focus !== null && !circuit.includes(focus);
    return svg(`g.arc.${kind}${faint ? ".faint" : ""}`, { tip }, svg("path.reach", { d }), svg("path", { d }));
  };
  const block = (name, rack) => {
    const partner = (state) => (state.partner[rack] < 0 ? "none" : id(pod.racks[state.partner[rack]]));
    const tip = () =>
      facts(["Rack ", id(name)], [pod.after ? "Old partner" : "Partner", partner(pod.before)], pod.after && ["New partner", partner(pod.after)]);
    const size = { x: x(rack) - step * 0.44, y: top, width: step * 0.88, height: thickness, rx: named ? 5 : 1 };
    const label = named && svg("text.centred.middle", { x: x(rack), y: top + thickness / 2 }, shortened(name, letters));
    return svg(rack === focus ? "g.port.chosen" : "g.port", { tip }, svg("rect", size), label);
  };
  const shapes = [
    svg("text.axis", { x: 0, y: top - 8 }, pod.after ? "before" : "now"),
    pod.after && svg("text.axis", { x: 0, y: top + thickness + 18 }, "after"),
    statesOf(pod).map((state) => circuitsOf(state).map((circuit) => arc(state, circuit))),
    pod.racks.map(block),
  ];
  return { height: top + thickness + (pod.after ? depth + 8 : 4), shapes };
}

function circuitTable(view) {
  const { pod, focus } = view;
  const latest = statesOf(pod).at(-1);
  const names = (circuit) => circuit.map((rack) => pod.racks[rack]);
  const replaced = (circuit) =>
    isKept(pod, circuit) ? [] : circuit.map((rack) => [rack, pod.before.partner[rack]]).filter(([, other]) => other >= 0);
  const rows = circuitsOf(latest).filter((circuit) => focus === null || circuit.includes(focus));
  rows.sort((a, b) => isKept(pod, a) - isKept(pod, b));
  const change = (circuit) => (isKept(pod, circuit) ? "kept" : "new");
  const columns = [
    textColumn("Circuit", (c) => names(c).join(), ([a, b]) => [rackLink(view, a), " – ", rackLink(view, b)]),
    pod.after && textColumn("Change", change, (circuit) => html(`span.change.${change(circuit)}`, change(circuit))),
    pod.after && { title: "In place of", cell: (c) => replaced(c).map((old, k) => [k > 0 && ", ", pairName(pod, old)]) },
    numberColumn("Traffic, both ways", (circuit) => carried(latest, circuit)),
  ];
  const options = { name: "Circuits", first: 6, words: names, find: "Find a rack" };
  return rows.length > 0 && table({ ...options, columns: columns.filter(Boolean), rows });
}

function circuitCard(view) {
  const { pod } = view;
  const latest = statesOf(pod).at(-1);
  const [old, now] = [pod.before, latest].map((state) => circuitsOf(state).length);
  if (!old && !now) return card("Circuits", "There are no circuits.");
  const alone = latest.partner.flatMap((other, rack) => (other < 0 ? [rack] : []));
  const kept = now - (pod.newCircuits ?? 0);
  const traffic = statesOf(pod).map((state) => figure(sum(state.optical))).join(" → ");
  return card(
    "Circuits",
    [
      pod.after ? `${exact(now - kept)} new, ${exact(old - kept)} removed, ${exact(kept)} kept. ` : `${count(old, "circuit")}. `,
      `Traffic over circuits: ${traffic}. `,
      alone.length === 1 && ["Rack ", id(pod.racks[alone[0]]), " has no partner."],
      alone.length > 1 && `${count(alone.length, "rack")} have no partner.`,
    ],
    drawing("Circuits between racks; the table has the same data", (width) => arcChart(view, width)),
    pod.after && legend(["line.new", "new"], ["line.removed", "removed"], ["line.kept", "kept"]),
    circuitTable(view),
  );
}

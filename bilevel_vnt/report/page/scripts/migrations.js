// Migrations as flows between racks, the racks that take longest, and the list of moves.

const MOST_NODES = 12; // on each side; further racks are drawn as one
const OTHERS = -1;
const ENDS = ["from", "to"];
const VERBS = ["sends", "receives"];

function movesOf({ pod, focus }) {
  const { moves } = pod;
  const records = moves.vm.map((_, k) =>
    Object.fromEntries(Object.keys(moves).map((f) => [f, moves[f][k]])),
  );
  return records.filter((move) => focus === null || move.from === focus || move.to === focus);
}

function groupBy(items, key) {
  const groups = new Map();
  for (const item of items)
    (groups.get(key(item)) ?? groups.set(key(item), []).get(key(item))).push(item);
  return groups;
}

const dataOf = (moves) => sum(moves.map((move) => move.size));
const setsLatency = ({ channels: [slowest] }, rack, side) =>
  slowest?.rack === rack && slowest.side === side;
const routeOf = (move) => (move.free ? "circuit, free" : move.optical ? "circuit" : "electrical");

/** Whether a move passes through the channel that sets the latency. */
function isSlowest(pod, move) {
  const [{ rack, side, partner } = {}] = pod.channels;
  return move[ENDS[side]] === rack && (partner < 0 ? !move.optical : move.to === partner);
}

/** The racks on one side, the busiest first. The one that sets the latency is always named. */
function nodesOf(pod, moves, side) {
  const groups = [...groupBy(moves, (move) => move[ENDS[side]])];
  const nodes = groups.map(([rack, own]) => ({
    rack,
    moves: own,
    slowest: setsLatency(pod, rack, side),
  }));
  nodes.sort((a, b) => b.slowest - a.slowest || dataOf(b.moves) - dataOf(a.moves));
  if (nodes.length <= MOST_NODES + 1) return nodes;
  const rest = nodes.splice(MOST_NODES);
  return [
    ...nodes,
    { rack: OTHERS, racks: rest.length, moves: rest.flatMap((node) => node.moves) },
  ];
}

/** Puts each target near the sources that it receives from, so that fewer flows cross. */
function untangle(sources, targets) {
  const place = new Map(sources.flatMap((node, k) => node.moves.map((move) => [move, k])));
  const centre = ({ moves }) => sum(moves.map((move) => place.get(move))) / moves.length;
  targets.sort((a, b) => (a.rack === OTHERS) - (b.rack === OTHERS) || centre(a) - centre(b));
}

function flowsBetween(sides, moves) {
  const places = sides.map(
    (nodes) => new Map(nodes.flatMap((node, k) => node.moves.map((m) => [m, k]))),
  );
  const endsOf = (move) => places.map((place) => place.get(move));
  const flows = [...groupBy(moves, (move) => `${endsOf(move)} ${routeOf(move)}`).values()];
  return flows.map((own) => ({ ends: endsOf(own[0]), moves: own, y: [] }));
}

/** Stacks a side's nodes and, within each, its flows. Returns the height taken. */
function stack(nodes, flows, side) {
  let top = 0;
  nodes.forEach((node, position) => {
    const own = flows.filter((flow) => flow.ends[side] === position);
    own.sort((a, b) => a.ends[1 - side] - b.ends[1 - side]);
    node.height = sum(own.map((flow) => flow.width));
    const room = Math.max(node.height, 14);
    let y = (node.y = top + (room - node.height) / 2);
    for (const flow of own) {
      flow.y[side] = y;
      y += flow.width;
    }
    top += room + 8;
  });
  return top - 8;
}

function flowChart(pod, moves, width) {
  const sides = [0, 1].map((side) => nodesOf(pod, moves, side));
  untangle(...sides);
  const flows = flowsBetween(sides, moves);
  const perUnit = Math.min(48 * flows.length, 220) / (dataOf(moves) || 1);
  for (const flow of flows) flow.width = Math.max(dataOf(flow.moves) * perUnit, 1.5);
  const heights = sides.map((nodes, side) => stack(nodes, flows, side));
  const tops = heights.map((height) => 24 + (largest(heights) - height) / 2);

  const nameOf = (node) => (node.rack === OTHERS ? `${node.racks} others` : pod.racks[node.rack]);
  const labelOf = (node) =>
    `${node.slowest ? "◆ " : ""}${shortened(nameOf(node), width < 420 ? 9 : 16)}`;
  const margins = sides.map(
    (nodes) => 24 + 7.5 * Math.max(3, largest(nodes.map((n) => labelOf(n).length))),
  );
  const [left, right] = [margins[0], width - margins[1]];
  const middle = (left + right) / 2;

  const ribbon = (flow) => {
    const ends = flow.ends.map((position, side) => sides[side][position]);
    const [a, b] = flow.y.map((y, side) => y + tops[side]);
    const [c, d] = [a + flow.width, b + flow.width];
    const path = `M${left} ${a}C${middle} ${a} ${middle} ${b} ${right} ${b}V${d}C${middle} ${d} ${middle} ${c} ${left} ${c}Z`;
    const [move] = flow.moves;
    const kind = isSlowest(pod, move) ? "slowest" : move.optical ? "free" : "electrical";
    const title = [id(nameOf(ends[0])), " → ", id(nameOf(ends[1]))];
    const route = ["Route", routeOf(move)];
    const tip = () =>
      facts(title, ["VMs", flow.moves.length], ["Data", exact(dataOf(flow.moves))], route);
    const cargo =
      flow.moves.length > 1 ? count(flow.moves.length, "VM") : shortened(flow.moves[0].vm, 14);
    const labelled = flow.width >= 18 && flows.length <= 6;
    const caption =
      labelled && svg(`text.centred.cargo.${kind}`, { x: left + 8, y: (a + c) / 2 }, cargo);
    return [svg(`path.flow.${kind}`, { d: path, tip }), caption];
  };
  const block = (node, side) => {
    const y = node.y + tops[side];
    const title = [id(nameOf(node)), ` ${VERBS[side]}`];
    const tip = () => facts(title, ["VMs", node.moves.length], ["Data", exact(dataOf(node.moves))]);
    const point = `l9 ${node.height / 2}l-9 ${node.height / 2}`;
    const place = { x: side ? right + 18 : left - 12, y: y + node.height / 2 };
    return svg(
      node.slowest ? "g.node.slowest" : "g.node",
      { tip },
      svg("path", {
        d: side ? `M${right} ${y}h3${point}h-3Z` : `M${left} ${y}h-6v${node.height}h6Z`,
      }),
      svg(side ? "text.centred" : "text.centred.end", place, labelOf(node)),
    );
  };
  const shapes = [
    svg("text.axis.end", { x: left, y: 12 }, "from"),
    svg("text.axis", { x: right, y: 12 }, "to"),
    flows.sort((a, b) => b.width - a.width).map(ribbon),
    sides.map((nodes, side) => nodes.map((node) => block(node, side))),
  ];
  return { height: largest(heights) + 28, shapes };
}

function latencyPanel(view) {
  const { pod, focus } = view;
  const heading = html("h3", "What sets the latency");
  const [slowest] = pod.channels;
  if (!slowest)
    return html("div", heading, html("p", "No data moves electrically, so the latency is 0."));
  const amount = (value) => html("span", { title: exact(value) }, brief(value));
  const way = ({ partner }) => (partner < 0 ? "" : ` over its circuit to ${pod.racks[partner]}`);
  const rows = pod.channels.filter(({ rack, partner }) => [null, rack, partner].includes(focus));
  const columns = [
    {
      title: "Rack",
      cell: (row) => [rackLink(view, row.rack), html("span.muted", ` ${VERBS[row.side]}${way(row)}`)],
    },
    { title: "Data", numeric: true, cell: (row) => amount(row.data) },
    { title: "Bandwidth", numeric: true, cell: (row) => amount(row.bandwidth) },
    { title: "Time", cell: (row) => meter(row.time, pod.latency, row === slowest) },
  ];
  const division = `${exact(slowest.data)}${way(slowest)} at a bandwidth of ${exact(slowest.bandwidth)}`;
  return html(
    "div.latency",
    heading,
    html(
      "p",
      "◆ Rack ",
      html("strong", id(pod.racks[slowest.rack])),
      ` ${VERBS[slowest.side]} ${division}, which takes `,
      html("strong", figure(pod.latency)),
      ".",
    ),
    rows.length > 0 &&
      table({ name: "Migration times", columns, rows, first: 8, printsAll: false }),
  );
}

function meter(value, most, slowest) {
  const bar = html(slowest ? "i.slowest" : "i.fine", {
    style: { width: across(value && value / most) },
  });
  return html("div.meter", { title: exact(value) }, html("span", bar), figure(value));
}

function moveTable(view, moves) {
  const { racks } = view.pod;
  const end = (title, field) =>
    textColumn(
      title,
      (m) => racks[m[field]],
      (m) => rackLink(view, m[field]),
    );
  const columns = [
    textColumn("VM", (move) => move.vm),
    moves.some((move) => move.vnt !== null) && textColumn("Network", (move) => move.vnt ?? ""),
    end("From", "from"),
    end("To", "to"),
    textColumn("Route", routeOf),
    numberColumn("CPU", (move) => move.cpu),
    numberColumn("Memory", (move) => move.memory),
    numberColumn("Size", (move) => move.size),
  ];
  return table({
    name: "Migrations",
    columns: columns.filter(Boolean),
    rows: moves,
    first: 8,
    words: (move) => [move.vm, move.vnt, racks[move.from], racks[move.to]],
    find: "Find a VM or rack",
    controls: html("h3", "Moves"),
  });
}

function migrationCard(view) {
  const { pod, focus } = view;
  const moves = movesOf(view);
  if (!moves.length)
    return card(
      "Migrations",
      focus === null ? "No VM migrates." : "No VM leaves or enters this rack.",
    );
  const flows = html(
    "div",
    html("h3", "Flows between racks", html("small", "width shows data")),
    drawing("Flows between racks; the table of moves has the same data", (w) =>
      flowChart(pod, moves, w),
    ),
    legend(
      pod.channels.length > 0 && ["slowest", "◆ sets the latency"],
      ["electrical", "electrical"],
      ["free", hasBandwidths(pod) ? "over a circuit" : "over a circuit, free"],
    ),
  );
  const free = moves.filter((move) => move.free).length;
  return card(
    "Migrations",
    `${exact(moves.length)} of ${count(pod.vms, "VM")}, with a total size of ${figure(dataOf(moves))}. ` +
      `Counted as free, over an existing circuit: ${exact(free)}.`,
    html("div.halves", flows, latencyPanel(view)),
    moveTable(view, moves),
  );
}

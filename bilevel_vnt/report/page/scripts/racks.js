// Racks before and after: the map of hot-spots, and each load against its capacity and threshold.

const MEASURES = ["CPU", "Memory", "I/O out", "I/O in", "Uplink", "Downlink"];
const LEVELS = ["fine", "hot", "over"];
const MARKS = ["", "▲", "✖"];
const WORDS = ["", "hot", "over capacity"];
const OVER = 2;
const HOTSPOT_MEASURES = [[0, 1], [4], [5]];
const MOST_NAMED_TILES = 16;
const MOST_TILES = 1024;
const LONGEST_BAR = 2; // times the capacity

const statesOf = (pod) => (pod.after ? [pod.before, pod.after] : [pod.before]);
const levelOf = (state, rack) => largest(state.level.map((column) => column[rack]));
const hotspotsOf = (state) => sum(state.hot.map(sum));
const racksAt = (state, level) =>
  state.hot[0].filter((_, r) => levelOf(state, r) === level).length;

function shareOf(pod, state, measure, rack) {
  const load = state.load[measure][rack];
  return load && load / pod.capacity[measure][rack];
}

function rackFacts({ pod, thresholds }, rack, measures = range(6)) {
  const row = (measure) => {
    const capacity = pod.capacity[measure][rack];
    const load = (state) => {
      const level = state.level[measure][rack];
      return html(`span.${LEVELS[level]}`, `${MARKS[level]} ${exact(state.load[measure][rack])}`);
    };
    const threshold = thresholds[measure] === null ? "–" : exact(thresholds[measure] * capacity);
    return [MEASURES[measure], ...statesOf(pod).map(load), threshold, exact(capacity)];
  };
  const heads = ["", ...(pod.after ? ["before", "after"] : ["load"]), "threshold", "capacity"];
  return facts(["Rack ", id(pod.racks[rack])], heads, ...measures.map(row));
}

/** One tab stop for a whole map; the arrow keys move within it. */
function moveWithArrows(event) {
  const tiles = [...event.currentTarget.children];
  const perRow = tiles.filter((tile) => tile.offsetTop === tiles[0].offsetTop).length;
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -perRow, ArrowDown: perRow }[event.key];
  const next = tiles[tiles.indexOf(event.target) + step];
  if (!next) return;
  event.preventDefault();
  event.target.tabIndex = -1;
  next.tabIndex = 0;
  next.focus();
}

function rackMap(view, state, title) {
  const { pod, focus } = view;
  const named = pod.racks.length <= MOST_NAMED_TILES;
  const tile = (rack) => {
    const level = levelOf(state, rack);
    const bars = HOTSPOT_MEASURES.map((measures, kind) => {
      const share = largest(measures.map((measure) => shareOf(pod, state, measure, rack)));
      return html(state.hot[kind][rack] ? "i.hot" : "i.fine", { style: { height: across(share) } });
    });
    const button = {
      type: "button",
      tabindex: rack === (focus ?? 0) ? 0 : -1,
      "data-place": `${title}-${rack}`,
      "aria-label": `${printable(pod.racks[rack])} ${WORDS[level]}`,
      "aria-pressed": rack === focus,
      tip: () => rackFacts(view, rack),
      on: { click: () => view.focusOn(rack === focus ? null : rack) },
    };
    const name = named && html("bdi", shortened(pod.racks[rack], 8));
    return html(`button.rack.${LEVELS[level]}`, button, html("span.slots", bars), name);
  };
  const [it, up, down] = state.hot.map(sum);
  const totals = `${count(racksAt(state, OVER), "rack")} over capacity, ${count(it + up + down, "hot-spot")}`;
  const tiles = range(Math.min(pod.racks.length, MOST_TILES)).map(tile);
  return html(
    "div",
    html("h3", title, html("small", totals)),
    html(named ? "div.map.named" : "div.map", { on: { keydown: moveWithArrows } }, tiles),
    html("p.aside", `CPU or memory ${exact(it)} · uplink ${exact(up)} · downlink ${exact(down)}`),
    pod.racks.length > MOST_TILES &&
      html("p.aside", `The first ${exact(MOST_TILES)} racks are drawn.`),
  );
}

/** The loads that stay above a limit, with every digit. */
function excessTable(view) {
  const { pod, focus, thresholds } = view;
  const state = statesOf(pod).at(-1);
  const excess = (rack, measure) => {
    const [level, load] = [state.level[measure][rack], state.load[measure][rack]];
    const limit = pod.capacity[measure][rack] * (level === OVER ? 1 : thresholds[measure]);
    return level ? [{ rack, measure, level, load, limit, ratio: load / limit }] : [];
  };
  const racks = focus === null ? range(pod.racks.length) : [focus];
  const rows = racks.flatMap((rack) => range(6).flatMap((measure) => excess(rack, measure)));
  rows.sort((a, b) => b.level - a.level || b.ratio - a.ratio);
  const word = ({ level }) => html(`span.${LEVELS[level]}`, `${MARKS[level]} ${WORDS[level]}`);
  const above = ({ ratio }) => (Number.isFinite(ratio) ? `+${percent(ratio - 1)}` : "–");
  const columns = [
    textColumn(
      "Rack",
      (row) => pod.racks[row.rack],
      (row) => rackLink(view, row.rack),
    ),
    textColumn("Resource", (row) => MEASURES[row.measure]),
    { title: "State", key: (row) => row.level, cell: word },
    numberColumn("Load", (row) => row.load),
    numberColumn("Limit", (row) => row.limit),
    { title: "Above it by", numeric: true, key: (row) => row.ratio, cell: above },
  ];
  const name = pod.after ? "Still above a limit" : "Above a limit";
  const options = { name, controls: html("h3", name), first: 5, printsAll: false };
  return rows.length > 0 && table({ ...options, columns, rows });
}

function hotspotCard(view) {
  const { pod } = view;
  return card(
    "Hot-spots",
    "Each tile is a rack, with bars for CPU or memory, uplink and downlink. Select one to follow it down the page.",
    html(
      pod.after ? "div.halves" : "div",
      rackMap(view, pod.before, pod.after ? "Before" : "As things stand"),
      pod.after && rackMap(view, pod.after, "After"),
    ),
    legend(["fine", "within its threshold"], ["hot", "hot-spot"], ["frame", "rack over capacity"]),
    excessTable(view),
  );
}

/** Bars and figures of one load. The track ends at the capacity; `scale` leaves room past it. */
function gauge(view, measure, rack, scale, ownCapacity) {
  const { pod, thresholds } = view;
  const states = statesOf(pod);
  const bar = (state) => {
    const length = shareOf(pod, state, measure, rack) / scale;
    const age = state === states.at(-1) ? "now" : "then";
    const kind = `${LEVELS[state.level[measure][rack]]}${length > 1 ? ".cut" : ""}`;
    return html(`i.${age}.${kind}`, { style: { width: across(length) } });
  };
  const number = (state) => {
    const level = state.level[measure][rack];
    const mark =
      level > 0 && html("span.mark", { role: "img", "aria-label": WORDS[level] }, MARKS[level]);
    return html(`span.${LEVELS[level]}`, mark, brief(state.load[measure][rack]));
  };
  const tick = (kind, share) => html(`b.${kind}`, { style: { left: across(share / scale) } });
  const changed = pod.after && pod.before.load[measure][rack] !== pod.after.load[measure][rack];
  return html(
    "div.gauge",
    { tip: () => rackFacts(view, rack, [measure]) },
    html(
      "p",
      changed && html("span.was", number(pod.before), " → "),
      number(states.at(-1)),
      ownCapacity && [" ", html("small", `of ${brief(pod.capacity[measure][rack])}`)],
    ),
    html(
      "div.bars",
      html("span.track", { style: { width: across(1 / scale) } }),
      states.map(bar),
      thresholds[measure] !== null && tick("threshold", thresholds[measure]),
      tick("capacity", 1),
    ),
  );
}

function racksByConcern(pod) {
  const latest = statesOf(pod).at(-1);
  const concern = pod.racks.map((_, rack) => [
    Number(levelOf(latest, rack) === OVER),
    Number(levelOf(pod.before, rack) === OVER),
    sum(latest.hot.map((kind) => kind[rack])),
    largest(range(6).map((measure) => shareOf(pod, latest, measure, rack))),
  ]);
  const compare = (a, b) => concern[b].map((value, k) => value - concern[a][k]).find(Boolean) ?? 0;
  return range(pod.racks.length).sort(compare);
}

function rackLink(view, rack) {
  return html("a", { href: view.addressOf(rack) }, id(view.pod.racks[rack]));
}

function rackCard(view) {
  const { pod, focus, thresholds } = view;
  const many = pod.racks.length > MOST_NAMED_TILES;
  const latest = statesOf(pod).at(-1);
  const column = (title, measure) => {
    const shares = statesOf(pod).flatMap((s) =>
      pod.racks.map((_, r) => shareOf(pod, s, measure, r)),
    );
    const scale = Math.min(Math.max(largest(shares), 1.1), LONGEST_BAR);
    const differ = new Set(pod.capacity[measure]).size > 1;
    const of = !differ && `of ${brief(pod.capacity[measure][0])}`;
    const hot = thresholds[measure] !== null && `hot above ${percent(thresholds[measure])}`;
    return {
      title,
      note: [of, hot].filter(Boolean).join(", "),
      key: (rack) => shareOf(pod, latest, measure, rack),
      cell: (rack) => gauge(view, measure, rack, scale, differ),
    };
  };
  const runsOff = (state) =>
    range(6).some((m) => pod.racks.some((_, r) => shareOf(pod, state, m, r) > LONGEST_BAR));
  const all = many ? racksByConcern(pod) : range(pod.racks.length);
  const loads = table({
    name: "Racks",
    columns: [
      textColumn(
        "Rack",
        (r) => pod.racks[r],
        (r) => rackLink(view, r),
      ),
      ...MEASURES.map(column),
    ],
    rows: focus === null ? all : [focus],
    words: (rack) => [pod.racks[rack]],
    find: "Find a rack",
    controls: legend(
      pod.after && ["then", "before (thin)"],
      ["fine", pod.after ? "after" : "load"],
      ["hot", "▲ hot"],
      ["over", "✖ over capacity"],
      ["threshold", "threshold"],
      ["capacity", "capacity"],
      statesOf(pod).some(runsOff) && ["hot.cut", "off the scale"],
    ),
  });
  loads.classList.add("loads");
  return card(
    "Rack loads",
    [
      many && focus === null && "Overloaded and hot racks come first. ",
      "I/O counts all links. Uplink and downlink count electrical traffic, and may pass their capacity.",
    ],
    loads,
    focus !== null && html("div.facts", rackFacts(view, focus).slice(1)),
  );
}

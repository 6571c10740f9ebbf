// All pods in one table, each of which opens.

const FIRST_PODS = 12;

/** The shares of a pod's racks that are over capacity, hot and neither. */
function rackShares(pod) {
  const counts = statesOf(pod).map((state) => range(3).map((level) => racksAt(state, level)));
  const part = (racks, level) =>
    racks > 0 && html(`i.${LEVELS[level]}`, { style: { flexGrow: racks } });
  const bar = (levels, k) =>
    html(k === counts.length - 1 ? "div.now" : "div.then", levels.map(part).reverse());
  const row = (label, level) => [label, ...counts.map((levels) => exact(levels[level]))];
  const heads = pod.after && ["Racks", "before", "after"];
  const tip = () =>
    facts(["Pod ", id(pod.name)], heads, row("Over capacity", 2), row("Hot", 1), row("Neither", 0));
  return html("div.shares", { tip }, counts.map(bar));
}

/** Every pod at a glance, in the instance's order, with its latency as a bar. */
function podMap(pods, slowest) {
  const chip = (pod, position) => {
    const tip = () =>
      facts(
        ["Pod ", id(pod.name)],
        ["Status", statusOf(pod)],
        pod.after && ["Latency", figure(pod.latency)],
      );
    const height = across(pod.latency ? pod.latency / slowest : 0);
    const bar = html(pod.latency === slowest ? "i.slowest" : "i.fine", { style: { height } });
    return html(
      "a.rack",
      { href: address(pod), tabindex: position ? -1 : 0, tip },
      html("span.slots", pod.after ? bar : html(`span.sign.${pod.status ?? "unknown"}`)),
      html("bdi", shortened(pod.name, 6)),
    );
  };
  return [
    html("h3", "Latency by pod", html("small", `a full tile is ${figure(slowest)}`)),
    html("div.map.pods", { on: { keydown: moveWithArrows } }, pods.map(chip)),
  ];
}

function overview({ pods }) {
  const slowest = largest(pods.map((pod) => pod.latency ?? 0));
  const rows = range(pods.length);
  const urgency = (k) => (pods[k].after ? pods[k].latency : Number.MAX_VALUE);
  rows.sort((a, b) => urgency(b) - urgency(a));

  const change = (title, of) => ({
    title,
    numeric: true,
    key: (k) => of(statesOf(pods[k]).at(-1)),
    cell: (k) => [
      html("span.was", `${exact(of(pods[k].before))} → `),
      pods[k].after ? exact(of(pods[k].after)) : "–",
    ],
  });
  const planned = (title, of) => ({
    title,
    numeric: true,
    key: (k) => (pods[k].after ? of(pods[k]) : -1),
    cell: (k) => (pods[k].after ? exact(of(pods[k])) : "–"),
  });
  const latency = (pod) => (pod.after ? meter(pod.latency, slowest, pod.latency === slowest) : "–");
  const link = (k) =>
    html("a", { href: address(pods[k]), "data-place": `pod-${k}` }, id(pods[k].name));
  const columns = [
    textColumn("Pod", (k) => pods[k].name, link),
    textColumn(
      "Status",
      (k) => pods[k].status ?? "",
      (k) => statusOf(pods[k]),
    ),
    { title: "Latency", key: urgency, cell: (k) => latency(pods[k]) },
    { title: "Racks", cell: (k) => rackShares(pods[k]) },
    change("Over capacity", (state) => racksAt(state, OVER)),
    change("Hot-spots", hotspotsOf),
    planned("Migrations", (pod) => pod.moves.vm.length),
    planned("New circuits", (pod) => pod.newCircuits),
  ];
  return card(
    "Pods",
    "Open a pod for its racks, migrations and circuits. The table begins with " +
      (pods.every((pod) => pod.after) ? "the slowest." : "those that have no plan."),
    pods.length > FIRST_PODS * 1.5 &&
      pods.length <= MOST_TILES &&
      slowest > 0 &&
      podMap(pods, slowest),
    table({
      name: "Pods",
      columns,
      rows,
      first: FIRST_PODS,
      words: (k) => [pods[k].name, ...pods[k].racks, ...(pods[k].moves?.vm ?? [])],
      find: "Find a pod, rack or moved VM",
      controls: legend(
        ["then", "before (thin)"],
        ["over", "racks over capacity"],
        ["hot", "hot"],
        ["fine", "neither"],
      ),
    }),
  );
}

// All pods in one table, each of which opens.

/** The shares of a pod's racks that are over capacity, hot and neither. */
function rackShares(pod) {
  const counts = statesOf(pod).map((state) => range(3).map((level) => racksAt(state, level)));
  const part = (racks, level) =>
    racks > 0 && html(`i.${LEVELS[level]}`, { style: { flexGrow: racks } });
  const bar = (levels, k) => html(k === counts.length - 1 ? "div.now" : "div.then", levels.map(part).reverse());
  const row = (label, level) => [label, ...counts.map((levels) => exact(levels[level]))];
  const heads = pod.after && ["Racks", "before", "after"];
  const tip = () => facts(["Pod ", id(pod.name)], heads, row("Over capacity", 2), row("Hot", 1), row("Neither", 0));
  return html("div.shares", { tip }, counts.map(bar));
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
    cell: (k) => [html("span.was", `${exact(of(pods[k].before))} → `), pods[k].after ? exact(of(pods[k].after)) : "–"],
  });
  const planned = (title, of) => ({
    title,
    numeric: true,
    key: (k) => (pods[k].after ? of(pods[k]) : -1),
    cell: (k) => (pods[k].after ? exact(of(pods[k])) : "–"),
  });
  const latency = (pod) => (pod.after ? meter(pod.latency, slowest, pod.latency === slowest) : "–");
  const link = (k) => html("a", { href: address(k), "data-place": `pod-${k}` }, id(pods[k].name));
  const columns = [
    textColumn("Pod", (k) => pods[k].name, link),
    textColumn("Status", (k) => pods[k].status ?? "", (k) => statusOf(pods[k])),
    { title: "Latency", key: urgency, cell: (k) => latency(pods[k]) },
    { title: "Racks", cell: (k) => rackShares(pods[k]) },
    change("Over capacity", (state) => racksAt(state, OVER)),
    change("Hot-spots", hotspotsOf),
    planned("Migrations", (pod) => pod.moves.vm.length),
    planned("New circuits", (pod) => pod.newCircuits),
  ];
  return card(
    "Pods",
    `${pods.some((pod) => !pod.after) ? "Those without a plan come first, then the slowest" : "The slowest come first"}. ` +
      "Open a pod for its racks, migrations and circuits.",
    table({
      name: "Pods",
      columns,
      rows,
      first: 16,
      words: (k) => [pods[k].name, ...pods[k].racks, ...(pods[k].moves?.vm ?? [])],
      find: "Find a pod, rack or migrating VM",
      controls: legend(["then", "before (thin)"], ["over", "racks over capacity"], ["hot", "hot"], ["fine", "neither"]),
    }),
  );
}

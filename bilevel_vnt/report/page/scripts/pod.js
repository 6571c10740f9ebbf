// One pod's view. The address names the pod and the rack in focus, so that a link can be shared.

function address(pod, rack = null) {
  return `#${new URLSearchParams({ pod: pod.name, ...(rack !== null && { rack: pod.racks[rack] }) })}`;
}

function statusOf(pod) {
  const word = pod.status ?? (pod.after ? "planned" : "no plan");
  return html(`span.status.${pod.status ?? ""}`, word);
}

function podSummary(pod) {
  const tile = ([label, value, note, before]) =>
    html(
      "div",
      html("dt", label),
      html("dd.value", before && html("span.was", `${before} → `), value),
      html("dd.note", note),
    );
  return [
    html("dl.tiles", pod.tiles.map(tile)),
    html(
      `section.card.proof.${pod.status ?? ""}`,
      html("h2", "What is proven"),
      pod.proven.map((sentence) => html("p", sentence)),
      pod.notes.length > 0 && html("h3", "Notes"),
      pod.notes.map((note) => html("p.muted", note)),
    ),
  ];
}

function podHeading(pods, position) {
  const pod = pods[position];
  const neighbour = (step, label) =>
    pods[position + step] &&
    html("a.button", { href: address(pods[position + step]), "data-place": label }, label);
  const sizes = `${count(pod.racks.length, "rack")}, ${count(pod.vms, "VM")}`;
  return html(
    "div.pod-heading",
    html(
      "div",
      html("h2", { tabindex: -1 }, "Pod ", html("bdi", pod.name), " ", statusOf(pod)),
      html("p.muted", sizes, pod.strategy && ` · strategy ${pod.strategy}`),
    ),
    html(
      "nav",
      { "aria-label": "Pods" },
      html("a.button", { href: "#" }, "← All pods"),
      neighbour(-1, "Previous"),
      neighbour(1, "Next"),
    ),
  );
}

function focusNotice(view) {
  const clear = html("a.button", { href: view.addressOf(null) }, "Show all racks");
  return html(
    "p.focus",
    { role: "status" },
    html("span", "Following rack ", html("strong", id(view.pod.racks[view.focus]))),
    clear,
  );
}

function podView({ pods, thresholds }, position, focus) {
  const pod = pods[position];
  const addressOf = (rack) => address(pod, rack);
  const view = {
    pod,
    thresholds,
    focus,
    addressOf,
    focusOn: (rack) => (location.hash = addressOf(rack)),
  };
  return [
    pods.length > 1 && [podHeading(pods, position), podSummary(pod)],
    focus !== null && focusNotice(view),
    hotspotCard(view),
    rackCard(view),
    pod.after && migrationCard(view),
    pod.schedule && scheduleCard(view),
    circuitCard(view),
    traceCard(view),
  ];
}

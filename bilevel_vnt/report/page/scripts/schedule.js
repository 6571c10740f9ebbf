// The schedule as a timeline: a row for each step, as long as the step takes.

const STEP_HEIGHT = 26;

function timeline(pod, steps, width) {
  const { times } = pod.schedule;
  const total = sum(times);
  const [left, right] = [64, width - 12];
  const x = (time) => left + (total ? ((right - left) * time) / total : 0);
  const bottom = STEP_HEIGHT * times.length + 4;
  const row = (time, step) => {
    const [start, y, moves] = [sum(times.slice(0, step)), STEP_HEIGHT * step, steps[step]];
    const length = Math.max(x(start + time) - x(start), 3);
    const route = (move) => [id(move.vm), [id(pod.racks[move.from]), " → ", id(pod.racks[move.to])]];
    const tip = () =>
      facts(
        `Step ${step + 1}: from ${figure(start)} to ${figure(start + time)}`,
        ...moves.slice(0, 8).map(route),
        moves.length > 8 && ["and", count(moves.length - 8, "more move")],
      );
    const label = moves.length === 1 ? shortened(moves[0].vm, 16) : count(moves.length, "move");
    const middle = y + STEP_HEIGHT / 2;
    const after = x(start) + length + 130 < right;
    const inside = !after && length > 130;
    return svg(
      "g.step",
      { tip },
      svg("text.centred.end", { x: left - 10, y: middle }, `Step ${step + 1}`),
      svg(time ? "rect.flow.electrical" : "rect.flow.free", {
        x: Math.min(x(start), right - 3),
        y: y + 3,
        width: length,
        height: STEP_HEIGHT - 6,
      }),
      svg(
        after || inside ? "text.centred" : "text.centred.end",
        { x: x(start) + (after ? length + 8 : inside ? 8 : -8), y: middle },
        label,
      ),
    );
  };
  const shapes = [
    times.map(row),
    svg("text.axis", { x: left, y: bottom + 12 }, "0"),
    total > 0 && svg("text.axis.end", { x: right, y: bottom + 12 }, figure(total)),
  ];
  return { height: bottom + 18, shapes };
}

function scheduleCard(view) {
  const { pod } = view;
  const { sentences, times, moves } = pod.schedule;
  if (!times.length) return card("Schedule", sentences.join(" "));
  const inOrder = { ...view, pod: { ...pod, moves: moves ?? pod.moves } };
  const steps = [...groupBy(movesOf({ ...inOrder, focus: null }), (move) => move.step).values()];
  const columns = [
    numberColumn("Step", (move) => move.step),
    textColumn("VM", (move) => move.vm),
    textColumn("From", (move) => pod.racks[move.from]),
    textColumn("To", (move) => pod.racks[move.to]),
  ];
  return card(
    "Schedule",
    `${sentences.join(" ")} The circuits change after the last step.`,
    drawing("Timeline of the steps", (width) => timeline(pod, steps, width)),
    moves && table({ name: "Steps", columns, rows: movesOf(inOrder), first: 8 }),
  );
}

"""The runs on one instance, held against each other: gaps, and results that cannot all be true.

Each pod is a problem of its own, so it is pods that are compared. Costs are the leader's
objective in minimising form.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bilevel_vnt.bilevel.follower.audit import Audit
from bilevel_vnt.data.plan import PodPlan, Status
from bilevel_vnt.data.tolerances import reaches, same_latency
from bilevel_vnt.experiments.comparison.rows import DISAGREES, REPLY_NOT_BEST, ComparisonRow
from bilevel_vnt.experiments.comparison.runs import RunResult


@dataclass(frozen=True)
class _Entry:
    """One run's answer for one pod."""

    row: ComparisonRow
    plan: PodPlan
    audit: Audit
    sign: float  # −1 where the leader maximises
    cost: float | None  # None without a plan, or where the objective's sense is not known

    @property
    def claim(self) -> float | None:
        """The bilevel optimum, if the run says that it has proven it."""
        if self.plan.status is Status.INFEASIBLE:
            return math.inf
        return self.cost if self.plan.status is Status.OPTIMAL else None

    @property
    def true_cost(self) -> float | None:
        """Under the follower's best reply, as the audit or else the run itself has proven it."""
        if self.audit.true_cost is None and self.plan.tie_settled and self.audit.at_least <= 0:
            return self.cost
        return self.audit.true_cost


def cross_check(runs: list[tuple[ComparisonRow, RunResult]]) -> None:
    """Fill in the gaps and flags of the rows."""
    answered = [(row, f.plan, f.audits) for row, f in runs if f.plan is not None]
    optima: list[float | None] = []
    by_pod: list[list[_Entry]] = []
    for position in range(len(answered[0][1].pods) if answered else 0):
        parts = [(r, p.pods[position], a[position] if a else Audit()) for r, p, a in answered]
        sign = _leader_sign(parts)
        entries = [
            _Entry(row, plan, audit, sign or 1.0, _cost(plan, sign)) for row, plan, audit in parts
        ]
        where = f"Pod {entries[0].plan.pod}: " if len(answered[0][1].pods) > 1 else ""
        optimum = _agreed_optimum(entries, where)
        for entry in entries:
            if reason := _why_flattered(entry, optimum, sign or 1.0):
                entry.row.flag(REPLY_NOT_BEST, where + reason)
        optima.append(optimum)
        by_pod.append(entries)
    for number, (row, plan, _) in enumerate(answered):
        if plan.status.has_remapping:
            entries = [entries[number] for entries in by_pod]
            _record_leader_gap(row, entries, optima)
            _record_follower_gap(row, [entry.audit for entry in entries])
            _record_true_objective(row, entries)
    _record_true_gaps(list(zip(*by_pod, strict=True)))


def _leader_sign(parts: list[tuple[ComparisonRow, PodPlan, Audit]]) -> float | None:
    if any(plan.status.has_remapping and plan.leader_minimises_latency for _, plan, _ in parts):
        return 1.0
    return next((audit.leader_sign for *_, audit in parts if audit.leader_sign), None)


def _cost(plan: PodPlan, sign: float | None) -> float | None:
    return None if sign is None or plan.leader_objective is None else sign * plan.leader_objective


def _agreed_optimum(entries: list[_Entry], where: str) -> float | None:
    """Flag every claim that another result contradicts. There is then no proven optimum."""
    disputes = list(_disputes(entries))
    for entry, reason in disputes:
        entry.row.flag(DISAGREES, where + reason)
    claims = [entry.claim for entry in entries if entry.claim is not None]
    return claims[0] if claims and not disputes else None


def _disputes(entries: list[_Entry]) -> Iterator[tuple[_Entry, str]]:
    proofs = [e for e in entries if e.plan.status in (Status.OPTIMAL, Status.INFEASIBLE)]
    for entry in proofs:
        if entry.audit.at_least > 0:
            yield entry, "It is called optimal, but its reply is not the follower's best."
        elif rival := next((other for other in proofs if _differ(entry.plan, other.plan)), None):
            yield (
                entry,
                f"It proves {_says(entry.plan)}; {rival.row.run} proves {_says(rival.plan)}.",
            )
        elif rival := next((o for o in entries if _below(o.audit.true_cost, entry.claim)), None):
            reason = f"the follower's best reply to the selection of {rival.row.run} beats that"
            yield entry, f"It proves {_says(entry.plan)}, but {reason}."


def _differ(first: PodPlan, second: PodPlan) -> bool:
    if first.leader_objective is None or second.leader_objective is None:
        return first.status is not second.status
    if not same_latency(first.leader_objective, second.leader_objective):
        return True
    counts = {(len(plan.migrations or []), plan.hotspots) for plan in (first, second)}
    # Under a changed model, the ties are broken on its own count of hot-spots.
    comparable = first.follower_minimises_hotspots and second.follower_minimises_hotspots
    return first.ties_proven and second.ties_proven and comparable and len(counts) > 1


def _says(plan: PodPlan) -> str:
    if plan.migrations is None:
        return "that there is no plan"
    return (
        f"{_aim(plan)} {plan.leader_objective:.9g} "
        f"(migrations {len(plan.migrations)}, hot-spots {plan.hotspots})"
    )


def _aim(plan: PodPlan) -> str:
    return "latency" if plan.leader_minimises_latency else "leader's objective"


def _why_flattered(entry: _Entry, optimum: float | None, sign: float) -> str | None:
    true, aim = entry.audit.true_cost, _aim(entry.plan)
    if entry.audit.at_least > 0 and true is not None and _below(entry.cost, true):
        instead = "breaks a leader's rule" if math.isinf(true) else f"gives {sign * true:.6g}"
        return (
            f"Its {aim} of {entry.plan.leader_objective:.6g} rests on a reply that is not the "
            f"follower's best; the best reply to the same VMs {instead}."
        )
    if _below(entry.cost, optimum):
        return f"Its {aim} beats the proven optimum, so the follower would not give this reply."
    return None


def _below(cost: float | None, other: float | None) -> bool:
    return cost is not None and other is not None and not reaches(cost, other)


def _record_leader_gap(
    row: ComparisonRow, entries: list[_Entry], optima: list[float | None]
) -> None:
    """On the instance's latency; under another objective, on the pod that is furthest off."""
    pairs = [
        (entry.cost, optimum)
        for entry, optimum in zip(entries, optima, strict=True)
        if entry.cost is not None and optimum is not None and math.isfinite(optimum)
    ]
    if len(pairs) < len(entries):
        return
    if all(entry.plan.leader_minimises_latency for entry in entries):
        pairs = [(max(cost for cost, _ in pairs), max(optimum for _, optimum in pairs))]
    cost, optimum = max(pairs, key=lambda pair: abs(pair[0] - pair[1]))
    row.absolute_gap = 0.0 if same_latency(cost, optimum) else cost - optimum
    row.gap = row.absolute_gap / abs(optimum) if optimum else None if row.absolute_gap else 0.0


def _record_true_gaps(runs: list[tuple[_Entry, ...]]) -> None:
    """Set each run's primal gap to the best true value, which is defined where that is 0 too."""
    judged = []
    for entries in runs:
        costs = [entry.true_cost for entry in entries if entry.true_cost is not None]
        if len(costs) == len(entries):
            judged.append((entries[0].row, max(costs)))
    best = min((cost for _, cost in judged), default=math.inf)
    for row, cost in judged:
        row.true_gap = _share_above(cost, best)


def _record_true_objective(row: ComparisonRow, entries: list[_Entry]) -> None:
    """Set that of the worst pod, and how far the run's own bound is from it."""
    sign, costs = entries[0].sign, [entry.true_cost for entry in entries]
    worst = max(math.inf if cost is None else cost for cost in costs)
    row.true_objective = sign * worst + 0.0 if worst < math.inf else None
    bounds = [sign * e.plan.leader_bound for e in entries if e.plan.leader_bound is not None]
    row.bound_gap = 0.0 if row.proven else _share_above(worst, max(bounds, default=-math.inf))


def _share_above(cost: float, lower: float) -> float:
    """Return the primal gap. It is 1 if either is unknown, or their signs differ."""
    if not (math.isfinite(cost) and math.isfinite(lower)) or cost * lower < 0:
        return 1.0
    return 0.0 if reaches(lower, cost) else (cost - lower) / max(cost, -lower)


def _record_follower_gap(row: ComparisonRow, audits: list[Audit]) -> None:
    least, most = sum(a.at_least for a in audits), sum(a.at_most for a in audits)
    row.follower_gap = float(least) if least == most else None
    latencies = [audit.true_latency for audit in audits if audit.true_latency is not None]
    row.true_latency = max(latencies) if len(latencies) == len(audits) else None
    row.follower_gap_at_least = float(least)
    row.follower_gap_at_most = float(most) if math.isfinite(most) else None

"""What `check --reply` prints."""

from collections.abc import Iterator

from rich.console import RenderableType

from bilevel_vnt._runtime.tables import paragraph, spaced, terminal_table
from bilevel_vnt._runtime.text import count, figure
from bilevel_vnt.data.plan import Plan
from bilevel_vnt.data.tolerances import same_latency
from bilevel_vnt.driver.reply_checking import ReplyCheck


def reply_summary(plan: Plan, checked: ReplyCheck) -> RenderableType:
    parts = [paragraph("The follower's reply", _verdict(plan, checked))]
    planned = plan.migrations or [move for pod in plan.pods for move in pod.migrations or []]
    given = {move.vm: move.target for move in planned}
    replies = [pod.reply for pod in checked.pods if pod.reply is not None]
    moves = [
        (move.vm, move.source, given[move.vm], move.target)
        for reply in replies
        for move in reply.migrations or []
        if move.target != given[move.vm]
    ]
    if moves:
        headers = "VM", "from", "in the plan", "in that reply"
        parts.append(terminal_table("VMs that it places elsewhere", headers, moves))
    circuits = plan.circuits or [pair for pod in plan.pods for pair in pod.circuits or []]
    kept = set(map(frozenset, circuits))
    pairs = [
        pair for reply in replies for pair in reply.circuits or [] if frozenset(pair) not in kept
    ]
    if pairs:
        parts.append(terminal_table("Circuits that it makes instead", ("rack", "partner"), pairs))
    return spaced(parts)


def _verdict(plan: Plan, checked: ReplyCheck) -> Iterator[str]:
    better = checked.plan
    if checked.verdict == "beaten":
        beaten = [pod.pod for pod in checked.pods if pod.verdict == "beaten"]
        where = f" in {count(len(beaten), 'pod')}, such as {beaten[0]}" if checked.pods[1:] else ""
        yield f"It is not the follower's best{where}."
        if better is not None:
            yield (
                f"A better reply to the same VMs has {count(better.hotspots or 0, 'hot-spot')} and "
                f"a latency of {figure(better.latency)}."
            )
    elif checked.verdict == "best":
        yield "It is proven the follower's best."
    else:
        yield "No better reply was found, and none is ruled out. Try a longer --time-limit."
    if checked.true_latency is not None:
        same = same_latency(checked.true_latency, plan.latency or 0.0)
        tie = "" if same or checked.verdict != "best" else ", as the tie rule picks another reply"
        yield f"The true latency is {figure(checked.true_latency)}{tie}."
    elif checked.verdict != "unknown" and plan.status.has_remapping:
        yield "The true latency is not known."

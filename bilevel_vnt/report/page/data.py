"""What the page's scripts draw: figures by rack, and of the VMs only those that migrate.

The scripts decide nothing. What is hot or over capacity is settled here, by plan.evaluation.
"""

from typing import Any

import numpy as np

from bilevel_vnt.data.arrays import Floats
from bilevel_vnt.data.evaluation import Evaluation, Remapping, current_state
from bilevel_vnt.data.hotspots import HotspotTest
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.schedule_checking import step_duration
from bilevel_vnt.report.migrations import moves_of, scheduled_moves_of, steps_of
from bilevel_vnt.report.page import wording
from bilevel_vnt.report.page.traces import traces_of
from bilevel_vnt.report.review import PodReview, Review
from bilevel_vnt.report.schedules import about_schedule

_FINE, _HOT, _OVER = range(3)
_POINTS_IN_ALL_TRACES = 40_000


def page_data(reviewed: Review) -> dict[str, Any]:
    it, bandwidth = reviewed.instance.thresholds.it, reviewed.instance.thresholds.bandwidth
    return {
        "thresholds": [it, it, None, None, bandwidth, bandwidth],
        "pods": [_pod(pod, reviewed) for pod in reviewed.pods],
    }


def _pod(pod: PodReview, reviewed: Review) -> dict[str, Any]:
    """Figures by rack come in six columns: the four RESOURCES, then uplink and downlink."""
    c, claimed = pod.pod.columns, pod.claimed
    data = {
        "name": pod.name,
        "status": claimed.status if claimed else None,
        "strategy": (claimed or reviewed.plan).strategy,
        "vms": len(c.vm_ids),
        "tiles": wording.tiles([pod]),
        "proven": wording.proven_in(pod),
        "notes": claimed.notes if claimed else [],
        "traces": traces_of(claimed, _POINTS_IN_ALL_TRACES // len(reviewed.pods)),
        "racks": c.rack_ids,
        "capacity": _columns(np.column_stack([c.capacity, c.eps, c.eps])),
        "before": _state(pod.pod, current_state(pod.pod), pod.before),
        "after": None,
    }
    if pod.remapping is None or pod.after is None:
        return data
    busy = np.flatnonzero(pod.after.time)
    return data | {
        "after": _state(pod.pod, pod.remapping, pod.after),
        "latency": pod.after.latency,
        "channels": [  # those in use, the slowest first
            _channel(pod.pod, pod.after, channel)
            for channel in busy[np.argsort(-pod.after.time[busy], kind="stable")].tolist()
        ],
        "moves": moves_of(pod),
        "schedule": _schedule(pod),
        "newCircuits": wording.new_circuits(pod),
    }


def _schedule(pod: PodReview) -> dict[str, Any] | None:
    if pod.claimed is None or not (sentences := about_schedule(pod.claimed)):
        return None
    return {
        "sentences": sentences,
        "times": [step_duration(pod.pod, step) for step in steps_of(pod)],
        "moves": scheduled_moves_of(pod) if len(steps_of(pod)) > 1 else None,  # else `moves` again
    }


def _state(pod: Instance, remapping: Remapping, state: Evaluation) -> dict[str, Any]:
    level = np.full((len(state.load), 6), _FINE)
    level[:, :2][HotspotTest(pod).hot_resources(state.load)] = _HOT
    level[:, 4:][state.hot[:, 1:]] = _HOT
    level[:, :4][state.overloaded] = _OVER
    pairing, (rack, other) = remapping.pairing, remapping.pairing.pairs.T
    offered = [state.offered[r, pairing.port(r, s)] for r, s in ((rack, other), (other, rack))]
    bandwidth = pod.columns.bandwidth_between(rack, other)
    return {
        "load": _columns(np.column_stack([state.load, state.electrical])),
        "level": level.T.tolist(),
        "hot": state.hot.T.astype(int).tolist(),
        "circuits": remapping.pairing.pairs.tolist(),
        "offered": _columns(np.column_stack(offered)),  # by direction
        "bandwidth": [None if most == np.inf else most for most in bandwidth.tolist()],
    }


def _channel(pod: Instance, after: Evaluation, channel: int) -> dict[str, Any]:
    channels = pod.columns.channels
    figures = _rounded(np.array([after.transfer, channels.bandwidth, after.time])[:, channel])
    return dict(zip(("data", "bandwidth", "time"), figures, strict=True)) | {
        "rack": int(channels.rack[channel]),
        "side": int(channels.direction(channel) == "in"),
        "partner": int(channels.partner[channel]),
    }


def _columns(table: Floats) -> list[list[float]]:
    return [_rounded(column) for column in table.T]


def _rounded(values: Floats) -> list[float]:
    """Twelve digits hide a sum's rounding noise, and show any load that is above its limit."""
    return [int(v) if v.is_integer() else float(f"{v:.12g}") for v in values.tolist()]

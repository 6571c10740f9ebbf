"""Constraints in the user's terms."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bilevel_vnt.data.columns import RESOURCES
from bilevel_vnt.data.instance import Instance

RESOURCE_NAMES = ("CPU", "memory", "outgoing I/O", "incoming I/O")
OWN = "own"
_MOST_LISTED = 12

# By constraint family. The blank takes racks or VMs.
_SENTENCES = {
    "one_rack": "A rack must be found for {}.",
    "settled": "The model was built so that {} cannot move.",
    "capacity": "The {resource} load must stay within the capacity of {}.",
    "remaining_it": "The VMs that stay must fit the {resource} capacity of {}.",
    "remaining_io": "The VMs that stay must fit the {resource} capacity of {}.",
    "one_partner": "A rack has one partner for each optical port, and so must {}.",
    "all_but_one": "All racks but one must be paired.",
    "it_hotspot": "A {resource} load above the threshold is a hot-spot on {}.",
    "uplink_hotspot": "Electrical traffic out above the threshold is a hot-spot on {}.",
    "downlink_hotspot": "Electrical traffic in above the threshold is a hot-spot on {}.",
    "sending_time": "The latency covers the time to send the VMs that leave {}.",
    "circuit_time": "The latency covers the time to send VMs over the old circuits of {}.",
    "receiving_time": "The latency covers the time to receive the VMs that arrive at {}.",
}
FAMILIES = tuple(_SENTENCES)


class Condition(NamedTuple):
    """A row of a built-in family, about a rack or a VM; or one of the user's, of the family OWN.

    Those of the user that share an `opening` are listed after it, in one sentence.
    """

    family: str
    subject: str = ""
    resource: str = ""
    opening: str = ""


def amount(value: float, digits: int = 12) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def listed(words: Sequence[str]) -> str:
    if len(words) > _MOST_LISTED:
        words = [*words[: _MOST_LISTED - 1], f"{len(words) - _MOST_LISTED + 1:,} more"]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def in_words(pod: Instance, conditions: Iterable[Condition]) -> list[str]:
    """The user's own first, then a sentence for each built-in family and resource."""
    own: dict[str, list[str]] = defaultdict(list)
    subjects: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for condition in conditions:
        if condition.family == OWN:
            own[condition.opening] += [condition.subject] if condition.subject else []
        else:
            subjects[condition.family, condition.resource][condition.subject] = None
    sentences = [f"{start} {listed(rest)}." if rest else f"{start}." for start, rest in own.items()]
    c = pod.columns
    resources = [r for r, name in enumerate(RESOURCES) if any(name == key[1] for key in subjects)]

    def with_amounts(family: str, subject: str, resource: str) -> str:
        if family in ("one_rack", "settled") and resources:
            demand = c.demand[c.vm_index[subject]]
            needs = ", ".join(f"{RESOURCE_NAMES[r]} {amount(demand[r])}" for r in resources)
            return f"{subject} ({needs})"
        if not resource:
            return subject
        share = pod.thresholds.it if family == "it_hotspot" else 1.0
        limit = share * c.capacity[c.rack_index[subject], RESOURCES.index(resource)]
        return f"{subject} ({amount(limit)})"

    for family, resource in sorted(subjects, key=lambda key: FAMILIES.index(key[0])):
        names = [with_amounts(family, subject, resource) for subject in subjects[family, resource]]
        resource_name = RESOURCE_NAMES[RESOURCES.index(resource)] if resource else ""
        sentences.append(_SENTENCES[family].format(listed(names), resource=resource_name))
    return sentences

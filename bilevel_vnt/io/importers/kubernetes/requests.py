"""What the scheduler counts a pod as needing."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial

from bilevel_vnt.io.importers.kubernetes.objects import (
    Container,
    ContainerStatus,
    Pod,
    PodSpec,
    Quantity,
)

Amounts = dict[str, Decimal]


def effective_request(pod: Pod) -> Amounts:
    """Return the most of what it asks for, is allocated and holds, since a resize may be under way.

    A resize that the node has refused as infeasible does not count.
    """
    spec, status = pod.spec, pod.status
    statuses = {s.name: s for s in (*status.container_statuses, *status.init_container_statuses)}
    refused = status.resize == "Infeasible" or any(
        (c.type, c.reason) == ("PodResizePending", "Infeasible") for c in status.conditions
    )
    views = [] if refused else [_total(spec, _asked)]
    if refused or statuses:
        views += [_total(spec, partial(view, statuses)) for view in (_allocated, _held)]
    total = _most(views)
    if whole := _values(spec.resources.requests):
        held = [_values(status.allocated_resources), _values(status.resources.requests)]
        most = _most(held if refused and any(held) else [whole, *held])
        total |= {name: most.get(name, amount) for name, amount in whole.items()}
    for name, quantity in spec.overhead.items():
        total[name] = total.get(name, 0) + quantity.value
    return {name: amount for name, amount in total.items() if amount}


def _total(spec: PodSpec, request: Callable[[Container], Amounts]) -> Amounts:
    """Add up the containers. Sidecars run beside the app and each later init container."""
    running, peak = defaultdict[str, Decimal](Decimal), defaultdict[str, Decimal](Decimal)
    for container in spec.init_containers:
        for name, amount in request(container).items():
            peak[name] = max(peak[name], running[name] + amount)
            running[name] += amount if container.restart_policy == "Always" else 0
    for container in spec.containers:
        for name, amount in request(container).items():
            running[name] += amount
    return _most([running, peak])


def _asked(container: Container) -> Amounts:
    """Return its request. A limit without a request is the request too."""
    return _values(container.resources.limits | container.resources.requests)


def _allocated(statuses: Mapping[str, ContainerStatus], container: Container) -> Amounts:
    own = statuses.get(container.name, ContainerStatus())
    return _asked(container) | _values(own.resources.requests | own.allocated_resources)


def _held(statuses: Mapping[str, ContainerStatus], container: Container) -> Amounts:
    own = statuses.get(container.name, ContainerStatus())
    return _asked(container) | _values(own.allocated_resources | own.resources.requests)


def _values(quantities: Mapping[str, Quantity]) -> Amounts:
    return {name: quantity.value for name, quantity in quantities.items()}


def _most(views: list[Amounts]) -> Amounts:
    names = {name: None for view in views for name in view}
    return {name: max(view.get(name, Decimal()) for view in views) for name in names}

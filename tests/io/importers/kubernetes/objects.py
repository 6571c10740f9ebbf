"""Kubernetes objects in brief. A node has 4 cores and 8 GiB, and a pod asks for 1 and 1."""

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
HOSTNAME, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"


def node(name, labels=(), allocatable=(), **spec):
    return {
        "kind": "Node",
        "metadata": {"name": name, "labels": {HOSTNAME: name, **dict(labels)}},
        "spec": spec,
        "status": {"allocatable": {"cpu": "4", "memory": "8Gi", **dict(allocatable)}},
    }


def nodes(names, label=ZONE, values=""):
    """A node for each letter, with the letter at the same position as its label."""
    return [node(name, {label: values[at]} if values else {}) for at, name in enumerate(names)]


def container(cpu="0", memory="0", **more):
    return {"resources": {"requests": {"cpu": cpu, "memory": memory}}, **more}


def pod(name, on="a", owner="ReplicaSet", phase="Running", *, cpu=1, gib=1, **spec):
    """Its label `app` is its name without a number. `metadata` and `status` add to those."""
    metadata = {
        "name": name,
        "namespace": "n",
        "labels": {"app": name.rstrip("0123456789")},
        "ownerReferences": [{"kind": owner}] if owner else [],
    } | spec.pop("metadata", {})
    status = {"phase": phase} | spec.pop("status", {})
    spec = {"nodeName": on, "containers": [container(cpu, f"{gib}Gi", name="c")], **spec}
    return {"kind": "Pod", "metadata": metadata, "spec": spec, "status": status}


def filler(on):
    """With it, one more pod makes the node hot. So only a rule sends a pod there."""
    return pod(f"filler-{on}", on, gib=5)


def item(kind, name, labels=(), status=None, **spec):
    metadata = {"name": name, "namespace": "n", "labels": dict(labels)}
    return {"kind": kind, "metadata": metadata, "spec": spec, "status": status}


def app(name):
    return {"matchLabels": {"app": name}}


def apart_from(name, key=HOSTNAME, kind="podAntiAffinity", **more):
    return {kind: {REQUIRED: [{"topologyKey": key, "labelSelector": app(name), **more}]}}


def near(name, key=HOSTNAME):
    return apart_from(name, key, "podAffinity")


def spread_of(name, key=ZONE, **more):
    constraint = {"maxSkew": 1, "topologyKey": key, "labelSelector": app(name), **more}
    return {"topologySpreadConstraints": [constraint]}

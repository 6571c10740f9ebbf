"""What Kubernetes would do with a drain, from the raw export. It shares no code with the package.

It has the eviction API's tests of a budget, and the scheduler's filters for CPU, cordons, node
selectors, ReadWriteOnce claims, topology spread and pod affinity.
"""

from collections import Counter
from itertools import combinations, permutations, product

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
MOST_STATES = 2000


class Judge:
    def __init__(self, items, drained):
        def of(kind):
            return {item["metadata"]["name"]: item for item in items if item["kind"] == kind}

        self.nodes, self.pods, self.drained = of("Node"), of("Pod"), set(drained)
        self.budgets = of("PodDisruptionBudget").values()
        self.start = {name: pod["spec"]["nodeName"] for name, pod in self.pods.items()}
        self.evictable = [
            name
            for name, pod in self.pods.items()
            if pod["metadata"]["ownerReferences"][0]["kind"] != "DaemonSet"
        ]

    def refusal(self, steps):
        """Return why these steps fail, or nothing. Each is a list of pods with their new nodes."""
        at = self.start
        for step in steps:
            if why := self._refusal_of_step(at, step):
                return f"{why}: {step}"
            at = at | dict(step)
        return "a pod stays on a drained node" if self._left_behind(at) else ""

    def drain(self):
        """Return steps that drain the nodes, or None. No pod moves twice."""
        for movers in (self._left_behind(self.start), self.evictable):
            queue, seen = [(self.start, [])], set()
            while queue and len(seen) < MOST_STATES:
                at, steps = queue.pop(0)
                if not self._left_behind(at):
                    return steps
                for step in self._steps([pod for pod in movers if at[pod] == self.start[pod]]):
                    after = at | dict(step)
                    key = tuple(after.values())
                    if key not in seen and not self._refusal_of_step(at, step):
                        seen.add(key)
                        queue.append((after, [*steps, step]))
        return None

    def _steps(self, pods):
        """Yield each move of one pod, and of two or three replicas that are evicted together."""
        for size in (1, 2, 3):
            for some in combinations(pods, size):
                specs = [self.pods[pod]["spec"] | {"nodeName": 0} for pod in some]
                alike = len({self._labels(pod)["app"] for pod in some}) == 1
                if alike and all(spec == specs[0] for spec in specs):
                    targets = [self.nodes.keys() - self.drained - {self.start[p]} for p in some]
                    if size == 1 or len(self.nodes) < 6:
                        for nodes in product(*map(sorted, targets)):
                            yield from map(list, permutations(zip(some, nodes, strict=True)))

    def _left_behind(self, at):
        return [pod for pod in self.evictable if at[pod] in self.drained]

    def _refusal_of_step(self, at, step):
        evicted = [pod for pod, _ in step]
        if not self._may_evict(evicted):
            return "the eviction is refused"
        at = {pod: node for pod, node in at.items() if pod not in evicted}
        for pod, node in step:
            for test in (self._fits, self._mounts, self._spreads, self._attracts, self._repels):
                if not test(pod, node, at):
                    return f"{pod} fails {test.__name__}"
            at[pod] = node
        return ""

    def _may_evict(self, pods):
        used = Counter()
        for pod in pods:
            budgets = [b for b in self.budgets if self._matches(b["spec"]["selector"], pod)]
            if len(budgets) > 1:
                return False
            for budget in budgets:
                status, name = budget["status"], budget["metadata"]["name"]
                if self.pods[pod]["status"]["conditions"][0]["status"] != "True" and (
                    budget["spec"].get("unhealthyPodEvictionPolicy") == "AlwaysAllow"
                    or status["currentHealthy"] >= status["desiredHealthy"] > 0
                ):
                    continue
                used[name] += 1
                is_stale = status["observedGeneration"] < budget["metadata"]["generation"]
                if is_stale or used[name] > status["disruptionsAllowed"]:
                    return False
        return True

    def _fits(self, pod, node, at):
        here = [pod, *(other for other in at if at[other] == node)]
        cpu = sum(
            self.pods[p]["spec"]["containers"][0]["resources"]["requests"]["cpu"] for p in here
        )
        has = float(self.nodes[node]["status"]["allocatable"]["cpu"])
        return cpu <= has and not self._is_cordoned(node) and self._selects(pod, node)

    def _mounts(self, pod, node, at):
        volumes = self.pods[pod]["spec"].get("volumes")
        sharers = [p for p in at if volumes and self.pods[p]["spec"].get("volumes") == volumes]
        return all(at[other] == node for other in sharers)

    def _spreads(self, pod, node, at):
        constraints = self.pods[pod]["spec"].get("topologySpreadConstraints", [])
        for own in constraints:
            key, selector = own["topologyKey"], own["labelSelector"]
            eligible = [
                n
                for n in self.nodes
                if all(self._domain(n, other["topologyKey"]) for other in constraints)
                if own.get("nodeAffinityPolicy") == "Ignore" or self._selects(pod, n)
                if own.get("nodeTaintsPolicy") != "Honor" or not self._is_cordoned(n)
            ]
            if node not in eligible:
                return False
            counts = {self._domain(n, key): 0 for n in eligible}
            for other in (p for p in at if at[p] in eligible and self._matches(selector, p)):
                counts[self._domain(at[other], key)] += 1
            least = min(counts.values()) if len(counts) >= own.get("minDomains", 1) else 0
            after = counts[self._domain(node, key)] + self._matches(selector, pod)
            if after - least > own["maxSkew"]:
                return False
        return True

    def _attracts(self, pod, node, at):
        terms = self._terms(pod, "podAffinity")
        matching = [
            p for p in (*at, pod) if all(self._matches(t["labelSelector"], p) for t in terms)
        ]
        keys = [term["topologyKey"] for term in terms]
        held = {(key, self._domain(at[p], key)) for key in keys for p in matching if p != pod}
        is_first = pod in matching and not any(domain for _, domain in held)
        wanted = [(key, self._domain(node, key)) for key in keys]
        return all(domain and (is_first or (key, domain) in held) for key, domain in wanted)

    def _repels(self, pod, node, at):
        return not any(
            self._matches(term["labelSelector"], target)
            and (domain := self._domain(node, term["topologyKey"]))
            and domain == self._domain(at[other], term["topologyKey"])
            for other in at
            for owner, target in ((pod, other), (other, pod))
            for term in self._terms(owner, "podAntiAffinity")
        )

    def _terms(self, pod, kind):
        return self.pods[pod]["spec"].get("affinity", {}).get(kind, {}).get(REQUIRED, [])

    def _labels(self, pod):
        return self.pods[pod]["metadata"]["labels"]

    def _matches(self, selector, pod):
        return selector["matchLabels"].items() <= self._labels(pod).items()

    def _selects(self, pod, node):
        wanted = self.pods[pod]["spec"].get("nodeSelector", {})
        return wanted.items() <= self.nodes[node]["metadata"]["labels"].items()

    def _is_cordoned(self, node):
        return node in self.drained or self.nodes[node]["spec"].get("unschedulable", False)

    def _domain(self, node, key):
        return self.nodes[node]["metadata"]["labels"].get(key)

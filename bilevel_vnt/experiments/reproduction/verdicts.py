"""From the evidence of each case to one verdict on a claim, with the condition it depends on."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

from bilevel_vnt.experiments.reproduction.claims import CLAIMS, Trial
from bilevel_vnt.experiments.reproduction.evidence import Evidence
from bilevel_vnt.experiments.reproduction.measurements import Measurements
from bilevel_vnt.experiments.reproduction.presets import OURS, PAPER, Case

HOLDS, FAILS, UNDECIDED, NOT_RUN = "holds", "does not hold", "undecided", "not run"
_MOST_CLAUSES = 3
_WORDING = {
    "load": "the load is {}",
    "k": "k is {}",
    "mix": "the mix is {}",
    "circuits": "the first circuits are {}",
}


@dataclass(frozen=True)
class Finding:
    """A claim in one case. All of its comparisons must hold."""

    case: Case
    evidence: Sequence[Evidence | None]

    @property
    def made(self) -> list[Evidence]:
        return [evidence for evidence in self.evidence if evidence is not None]

    @property
    def weakest(self) -> Evidence:
        return min(self.made, key=lambda evidence: evidence.strength)

    @property
    def word(self) -> str:
        if any(evidence.decided and not evidence.holds for evidence in self.made):
            return FAILS
        if None in self.evidence:
            return NOT_RUN
        return HOLDS if all(evidence.decided for evidence in self.made) else UNDECIDED


@dataclass(frozen=True)
class Verdict:
    """A claim in all cases, for the paper's algorithms or ours, in reported or in true latency."""

    claim: int
    statement: str
    algorithms: str
    latency: str
    findings: list[Finding]

    @property
    def tried(self) -> list[Finding]:
        """The most favourable first."""
        tried = (finding for finding in self.findings if finding.word != NOT_RUN)
        return sorted(tried, key=lambda finding: -finding.weakest.strength)

    @property
    def counts(self) -> Counter[str]:
        return Counter(finding.word for finding in self.tried)

    @property
    def text(self) -> str:
        if not self.tried:
            return NOT_RUN
        if self.counts.keys() == {HOLDS}:
            return HOLDS
        if self.counts.keys() == {FAILS}:
            return "does not hold in any setting that we tried"
        if not any(f.word == HOLDS and f.weakest.holds_among(len(self.tried)) for f in self.tried):
            return UNDECIDED
        holding = {finding.case for finding in self.tried if finding.word == HOLDS}
        return f"holds if {condition(holding, [finding.case for finding in self.tried])}"


def judge(measurements: Measurements) -> Iterator[Verdict]:
    for number, claim in enumerate(CLAIMS, 1):
        latencies = ("latency", "true_latency")[: 1 + claim.on_latency]
        for algorithms, latency in product((PAPER, OURS), latencies):
            findings = [
                Finding(case, claim.comparisons(Trial(measurements, case, algorithms, latency)))
                for case in claim.cases(measurements.preset)
            ]
            kind = "reported" if latency == "latency" else "true"
            yield Verdict(number, claim.statement, algorithms.name, kind, findings)


def condition(holding: set[Case], tried: Sequence[Case]) -> str:
    """A few clauses, each true only of cases in `holding`. Those that cover most come first."""
    choices = [_subsets({getattr(case, factor) for case in tried}) for factor in Case._fields]
    clauses: dict[str, set[Case]] = {}
    for allowed in product(*choices):
        pairs = [
            (name, values) for name, values in zip(Case._fields, allowed, strict=True) if values
        ]
        met = {case for case in tried if all(getattr(case, name) in vs for name, vs in pairs)}
        if met <= holding:
            parts = (_WORDING[name].format(" or ".join(map(str, vs))) for name, vs in pairs)
            clauses[" and ".join(parts)] = met
    chosen, left = list[str](), set(holding)
    while left and len(chosen) < _MOST_CLAUSES:
        chosen.append(max(clauses, key=lambda text: (len(clauses[text] & left), -len(text))))
        left -= clauses[chosen[-1]]
    return "; or ".join(chosen) + (f"; and in {len(left)} more of the settings" if left else "")


def _subsets(values: set[Any]) -> list[tuple[Any, ...]]:
    """All proper ones. The empty one stands for any value."""
    return [part for size in range(len(values)) for part in combinations(sorted(values), size)]

"""The equations of the manual, read as Pyomo expressions, are the rows of the model."""

import re
from collections import Counter

import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import bilevel_vnt as bv
from tests.support import ROOT, SHOP

PAGE = (ROOT / "docs/reference/model.md").read_text()
FAMILY = re.compile(r"^(Eqs?\. [^\n]*)\n((?:\n```math\n.*\n```\n)+)", re.M)
TOKEN = re.compile(r"\\sum_\{.*?\}|\S+")
SYMBOL = re.compile(r"(.*?)(?:_\{(.*)\})?")
RELATIONS = {r"\le": "<=", r"\ge": ">=", "=": "=="}


def symbols(model):
    pod, f, links = model.instance, model.follower, Counter()
    for link in pod.links:
        links[link.source, link.target] += link.bandwidth

    def demand(v, q):
        ends = {"io_out": 0, "io_in": 1}
        if q in ends:
            return sum(b for link, b in links.items() if link[ends[q]] == v)
        return getattr(pod.vms[v], q)

    def entry(name):
        return lambda *index: f.component(name)[index]

    return {
        **{"R": list(pod.racks), "V": list(pod.vms), "E": list(links), "Q": list(model.resources)},
        "Q^{IT}": ["cpu", "memory"],
        "K": lambda v: model.stays[v],
        "P": lambda v, r: int(pod.vms[v].rack == r),
        "L": lambda r, s: int((r, s) in pod.circuits or (s, r) in pod.circuits),
        "L^*": lambda r, s: 0 if r == s else f.circuit[r, s],
        "d": demand,
        "b": lambda v, u: links[v, u],
        "C": lambda r, q: getattr(pod.racks[r], q.partition("_")[0]),
        "N": lambda r: pod.racks[r].optical_ports,
        "S": lambda v: pod.vms[v].size,
        "B^{E}": lambda r: pod.racks[r].eps,
        "B^{EO}": lambda r: pod.racks[r].migration_out,
        "B^{EI}": lambda r: pod.racks[r].migration_in,
        "g^{IT}": lambda r: f.hot[r, "it"],
        "g^{EO}": lambda r: f.hot[r, "uplink"],
        "g^{EI}": lambda r: f.hot[r, "downlink"],
        **{r"\eta^{IT}": pod.thresholds.it, r"\eta^{BW}": pod.thresholds.bandwidth},
        **{"T": f.latency, "W": 1, "P^*": entry("place"), "F": entry("far")},
        **{"x": entry("routed"), "y": entry("optical"), "z": entry("switched")},
        "X": entry("crossing"),
    }


def loop(text):
    index, members, without = re.fullmatch(r"(\S+) \\in (\S+)(?: \\setminus (\w))?", text).groups()
    return f" for {index} in of[{members!r}]" + (f" if {index} != {without}" if without else "")


def as_python(tokens):
    """A sum runs to the next +, − or relation outside brackets."""
    code, sums = "", [[]]
    for token in [*tokens, ""]:
        if token in ("+", "-", ")", "", *RELATIONS):
            while sums[-1]:
                code += sums[-1].pop() + ")"
        if token.startswith(r"\sum"):
            code += " sum("
            sums[-1].append(loop(token[6:-1]))
        elif re.match(r"\\eta|[A-Za-z]", token):
            name, index = SYMBOL.fullmatch(token).groups()
            code += f" of[{name!r}]" + (f"({index})" if index else "")
        else:
            code += " " + {r"\,": "*", **RELATIONS}.get(token, token)
            sums = [*sums, []] if token == "(" else sums[:-1] if token == ")" else sums
    return code


def typeset(latex, model):
    """Its rows. An index for which the model has no variable gives none."""
    body, _, ranges = latex.removeprefix(r"\min").partition(r" \quad \forall ")
    loops = "".join(loop(part) for part in ranges.split(r", \; ") if part) or " for _ in [0]"
    rows = f"[existing(lambda: {as_python(TOKEN.findall(body))}){loops}]"

    def existing(row):
        try:
            return row()
        except KeyError:
            return None

    return [
        row for row in eval(rows, {"of": symbols(model), "existing": existing}) if row is not None
    ]


def normal(row, model):
    """The same for any multiple of a row. Of a big-M, only the sign is kept."""
    if not row.is_relational():
        form = generate_standard_repn(row)
        return frozenset(zip((v.name for v in form.linear_vars), form.linear_coefs, strict=True))
    form = generate_standard_repn(row.args[0] - row.args[1])
    terms = dict(sorted(zip((v.name for v in form.linear_vars), form.linear_coefs, strict=True)))
    big = {name: terms.pop(name) > 0 for name in list(terms) if name.startswith("follower.hot[")}
    if not terms:
        return None
    first, equality = next(iter(terms.values())), " == " in str(row)
    unit = first if equality else abs(first)
    scaled = (
        (name, round(value / unit, 7)) for name, value in (terms | {"": form.constant}).items()
    )
    return equality, frozenset(scaled), frozenset(big.items())


def families():
    paper, compact = PAGE.split("## The compact formulation")
    for formulation, text in (("paper", paper), ("compact", compact)):
        for title, blocks in FAMILY.findall(text):
            names = re.findall(r"`([\w.]+)`", title)
            yield pytest.param(formulation, names, blocks.split("\n")[2::4], id=names[0])


def rows_of(model, names):
    parts = [model.find_component(name.replace("f.", "follower.", 1)) for name in names]
    return {normal(row.expr, model) for part in parts for row in part.values()} - {None}


@pytest.mark.parametrize(("formulation", "names", "equations"), list(families()))
def test_an_equation_is_its_family_of_rows(formulation, names, equations):
    model = bv.build_model(bv.load(SHOP), formulation=formulation)
    written = {normal(row, model) for latex in equations for row in typeset(latex, model)} - {None}
    assert written and written == rows_of(model, names)


def test_every_family_is_typeset():
    model = bv.build_model(bv.load(SHOP), formulation="paper")
    kinds = pyo.Constraint, pyo.Objective
    built = {
        part.name for level in (model, model.follower) for part in level.component_objects(kinds)
    }
    named = {name.replace("f.", "follower.") for family in families() for name in family.values[1]}
    assert built <= named

"""The published JSON Schemas. `python -m tests.io.schemas` writes them again."""

import json
import re

import msgspec

from bilevel_vnt.data.plan import PLAN_FORMAT, PLAN_VERSION, Plan, Status
from bilevel_vnt.io import fields, limits
from tests.support import ROOT

FOLDER = ROOT / "docs" / "schemas"
DIALECT = "https://json-schema.org/draft/2020-12/schema"
TEXT = {"type": "string", "minLength": 1}
AMOUNT = {"type": "number", "minimum": 0, "maximum": limits.LARGEST}
ATTRIBUTES = {"type": "object", "description": "Your own data, for model files."}
MEANINGS = {
    "pod": "When absent: the pod 'default'.",
    "io": "Capacity for link demand, out and in alike.",
    "eps": "Bandwidth of the port to the electrical packet switches.",
    "migration_out": "Bandwidth for VMs that leave. When absent: eps.",
    "migration_in": "Bandwidth for VMs that arrive. When absent: eps.",
    "optical": "Whether it has a port on the cross-connect. When absent: true.",
    "optical_ports": "How many circuits it can be in. When absent: 1, or 0 if it is not optical.",
    "circuit_bandwidth": "What each of its circuits carries, each way. When absent: unlimited.",
    "vnt": "The VM's virtual network.",
    "size": "The data that a migration moves. When absent: memory.",
}


def record(kind):
    def schema(name):
        if kind is fields.THRESHOLDS:
            return AMOUNT | {"maximum": 1, "default": 0.7}
        if name in kind.flags:
            return {"type": "boolean", "description": MEANINGS[name]}
        least = (
            {"minimum": limits.SMALLEST_BANDWIDTH}
            if name.startswith(("migration", "circuit"))
            else {}
        )
        least |= {"type": "integer", "maximum": limits.PORTS} if name == "optical_ports" else {}
        meaning = {"description": MEANINGS[name]} if name in MEANINGS else {}
        return (AMOUNT if name in kind.numbers else TEXT) | least | meaning

    own = {} if kind is fields.THRESHOLDS else {"attributes": ATTRIBUTES}
    return {
        "type": "object",
        "properties": {name: schema(name) for name in kind.fields} | own,
        "required": list(kind.required),
        "additionalProperties": False,
    }


def instance_schema():
    def table(kind, items=None):
        most = limits.RECORDS[kind.name]
        return {"type": "array", "items": items or record(kind), "maxItems": most}

    pair = {"type": "array", "items": TEXT, "minItems": 2, "maxItems": 2, "uniqueItems": True}
    return {
        "$schema": DIALECT,
        "title": "A bilevel-vnt instance",
        "description": "The clean form. The reader also checks ids, references and pods.",
        "type": "object",
        "properties": {
            "$schema": {"type": "string"},
            "format": {"const": fields.FORMAT},
            "version": {"const": fields.VERSION},
            "name": TEXT,
            "attributes": ATTRIBUTES,
            "thresholds": record(fields.THRESHOLDS),
            "rack_defaults": record(fields.RACK_DEFAULTS),
            "racks": table(fields.RACKS) | {"minItems": 1},
            "circuits": table(fields.CIRCUITS, pair),
            "vms": table(fields.VMS),
            "links": table(fields.LINKS),
        },
        "required": ["racks", "vms"],
        "additionalProperties": False,
        "allOf": [given_here_or_by_default(name) for name in ("cpu", "memory")],
        "if": {"required": ["links"], "properties": {"links": {"minItems": 1}}},
        "then": {"allOf": [given_here_or_by_default(name) for name in ("io", "eps")]},
    }


def given_here_or_by_default(name):
    needed = {"required": [name]}
    return {
        "if": {"required": ["rack_defaults"], "properties": {"rack_defaults": needed}},
        "else": {"properties": {"racks": {"items": needed}}},
    }


def plan_schema():
    definitions = msgspec.json.schema(Plan)["$defs"]
    for definition in definitions.values():
        # Python 3.13 takes the indentation out of docstrings, and earlier ones do not.
        prose = re.split(r"\n\s*(?:Attributes|Examples):", definition.pop("description", ""))[0]
        if description := " ".join(prose.split()):
            definition["description"] = description
    plan = definitions.pop("Plan")
    plan["properties"] |= {"format": {"const": PLAN_FORMAT}, "version": {"const": PLAN_VERSION}}
    figures = ("latency", "hotspots", "migrations", "circuits")
    null = {"type": "null"}
    only_with_a_remapping = {
        "if": {"properties": {"status": {"enum": [s.value for s in Status if s.has_remapping]}}},
        "then": {"properties": {name: {"not": null} for name in figures}},
        "else": {"properties": dict.fromkeys(figures, null)},
    }
    head = {"$schema": DIALECT, **plan, "title": "A bilevel-vnt plan"}
    return head | only_with_a_remapping | {"$defs": definitions}


SCHEMAS = {"instance": instance_schema, "plan": plan_schema}

if __name__ == "__main__":
    for name, make in SCHEMAS.items():
        (FOLDER / f"{name}.schema.json").write_text(json.dumps(make(), indent=1) + "\n")

"""What is published: the schemas, and the page that describes them."""

import json

import msgspec
import pytest
from jsonschema import Draft202012Validator

import bilevel_vnt as bv
from bilevel_vnt.io import limits
from bilevel_vnt.io.instance_reading import from_document
from bilevel_vnt.io.instance_writing import to_document
from tests.io.samples import sample
from tests.io.schemas import FOLDER, SCHEMAS
from tests.support import EXPECTED, ROOT, case, document

STORED = ROOT / "tests" / "releases" / "4f58171"


def published(name):
    return json.loads((FOLDER / f"{name}.schema.json").read_text())


@pytest.mark.parametrize("name", ["plan.json", "infeasible-plan.json"])
def test_stored_plans_fit_the_schema(name):
    stored = json.loads((STORED / name).read_bytes())
    Draft202012Validator(published("plan")).validate(stored)


@pytest.mark.parametrize("name", SCHEMAS)
def test_schemas_are_current(name):
    Draft202012Validator.check_schema(published(name))
    assert published(name) == SCHEMAS[name](), "run: python -m tests.io.schemas"


def test_cases_and_written_files_fit_the_schemas(tmp_path):
    instances, plans = (Draft202012Validator(published(name)) for name in ("instance", "plan"))
    for name in list(EXPECTED)[::4]:
        instances.validate(document(name))
    instances.validate(to_document(bv.load(STORED / "instance.json")))
    for name in ("figure-2", "infeasible-01"):
        plan = bv.solve(case(name), "exact")
        plan.save(tmp_path / "plan.json")
        plans.validate(plan.to_dict())
        assert bv.load_plan(tmp_path / "plan.json").to_dict() == plan.to_dict()
    assert not plans.is_valid(plan.to_dict() | {"latency": 0})


@pytest.mark.parametrize("part", ["rack_defaults", "thresholds", "racks", "vms", "links"])
def test_the_schema_and_the_reader_agree(part):
    """On every field of every record: when it is absent, at the edges of its range, or wrong."""
    schema = published("instance")
    described = schema["properties"][part]
    for key, rule in [*described.get("items", described)["properties"].items(), ("sise", {})]:
        numbers = (-1, 0, 1, 2, 1e101) if rule.get("type") == "number" else ()
        for value in (msgspec.UNSET, True, [], *numbers):
            changed = sample() | {"circuits": [], "links": sample()["links"] * (part == "links")}
            changed["racks"][0]["migration_in"] = 1
            record = changed[part][0] if "items" in described else changed[part]
            record[key] = value
            if value is msgspec.UNSET:
                del record[key]
            try:
                accepted = bool(from_document(changed))
            except bv.InputError:
                accepted = False
            assert accepted == Draft202012Validator(schema).is_valid(changed), (key, value)


def test_the_page_names_every_field_and_limit():
    page = (ROOT / "docs/reference/formats.md").read_text()
    plan = SCHEMAS["plan"]()
    names = {
        name for part in (plan, *plan["$defs"].values()) for name in part.get("properties", ())
    }
    assert [name for name in sorted(names) if f"`{name}`" not in page] == []
    for limit in (*limits.RECORDS.values(), limits.CONTAINERS, limits.VALUES, limits.COLUMNS):
        assert f"{limit:,}" in page

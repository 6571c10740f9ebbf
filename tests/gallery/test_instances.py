import pytest

import bilevel_vnt as bv
from tests.support import BENCHMARK, ROOT, assert_proven

FOLDER = ROOT / "instances"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda path: path.name)
def test_each_example_is_described_and_listed(path):
    assert bv.load(path).attributes["description"]
    assert f"[{path.name}]({path.name})" in (FOLDER / "README.md").read_text()


@pytest.mark.parametrize("path", sorted(BENCHMARK.glob("*.json")), ids=lambda path: path.name)
def test_each_benchmark_instance_is_the_generator_s_and_has_its_optimum(path):
    instance = bv.load(path)
    optimum = instance.attributes["optimum"]
    assert instance.vms == bv.generate(**instance.attributes["generator"]).vms
    assert 0 <= optimum["single_level_latency"] <= optimum["latency"] > 0
    assert f"| {path.stem} |" in (FOLDER / "README.md").read_text()
    if len(instance.vms) <= 15:
        assert_proven(
            bv.solve(instance),
            pytest.approx({name: optimum[name] for name in ("latency", "migrations", "hotspots")}),
        )

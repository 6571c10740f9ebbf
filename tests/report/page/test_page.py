"""The page in headless Chromium. Every test also fails on a script error or a request."""

import pytest
from playwright.sync_api import expect

import bilevel_vnt as bv
from tests.report import report_cases as cases
from tests.report.page.browser import chromium, find_chromium

pytestmark = pytest.mark.skipif(find_chromium() is None, reason="Chromium is not on PATH")


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def show(browser, tmp_path):
    path, requests, errors = tmp_path / "page.html", [], []
    context = browser.new_context(offline=True)
    context.on("request", lambda request: requests.append(request.url))
    context.on("console", lambda message: errors.append(message.text))
    context.on("weberror", lambda error: errors.append(error.error))

    def open_page(instance, plan, address=""):
        bv.write_report(instance, plan, path)
        page = context.new_page()
        page.goto(path.as_uri() + address)
        page.locator("#view h2").first.wait_for()
        return page

    yield open_page
    for page in context.pages:
        assert not page.evaluate(
            "/NaN|undefined|Infinity/.exec(document.querySelector('main').innerHTML)"
        )
    context.close()
    assert errors == []
    assert {url.partition("#")[0] for url in requests} == {path.as_uri()}


def rows(page, table):
    return page.locator(f"table[aria-label='{table}'] tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )


def tiles(page):
    labels, values = (page.locator(f".tiles:visible {part}") for part in ("dt", ".value"))
    return dict(zip(labels.all_text_contents(), values.all_text_contents(), strict=True))


def fits_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


SHOP_TILES = {
    "Latency": "3.2",
    "Migrations": "2",
    "Racks over capacity": "1 → 0",
    "Hot-spots": "6 → 2",
    "Fullest rack": "110% → 80%",
    "New circuits": "2",
}


@pytest.mark.parametrize("form", [lambda plan: plan, cases.bare], ids=["full", "without pods"])
def test_the_figures_of_the_shop(show, form):
    """They follow from instances/shop.json by addition."""
    instance, plan = cases.shop()
    page = show(instance, form(plan))
    assert tiles(page) == SHOP_TILES
    assert rows(page, "Racks") == [
        ["r1", "✖110 → ▲80", "▲208 → 176", "1,110 → 890", "480", "▲450 → 180", "0"],
        ["r2", "▲78", "168", "480", "180", "▲480 → 0", "0 → 180"],
        ["r3", "36 → 46", "152 → 128", "0 → 220", "600 → 450", "0", "▲450 → 0"],
        ["r4", "28 → 48", "64 → 120", "150", "480 → 630", "0", "▲480 → 0"],
    ]
    assert rows(page, "Still above a limit") == [
        ["r1", "CPU", "▲ hot", "80", "70", "+14.29%"],
        ["r2", "CPU", "▲ hot", "78", "70", "+11.43%"],
    ]
    assert rows(page, "Migrations") == [
        ["web", "shop", "r1", "r3", "electrical", "30", "32", "32"],
        ["store", "analytics", "r3", "r4", "circuit, free", "20", "56", "56"],
    ]
    assert rows(page, "Migration times")[0] == ["r1 sends", "32", "10", "3.2"]
    assert rows(page, "Circuits") == [
        ["r1 – r3", "new", "r1 – r2, r3 – r4", "670"],
        ["r2 – r4", "new", "r2 – r1, r4 – r3", "480"],
    ]
    marks = ".flow.slowest", ".flow.free", ".arc.new", ".arc.removed", ".rack.over", ".slots .hot"
    assert [page.locator(mark).count() for mark in marks] == [1, 1, 2, 2, 1, 6 + 2]


def test_bars_are_to_scale_and_hovering_gives_the_limits(show):
    page = show(*cases.shop())
    gauge = page.locator(".gauge").first
    track, before, after, threshold = (
        gauge.locator(part).bounding_box() for part in (".track", ".then", ".now", ".threshold")
    )
    lengths = before["width"], after["width"], threshold["x"] - track["x"]
    assert [n / track["width"] for n in lengths] == pytest.approx([1.1, 0.8, 0.7], abs=0.01)
    gauge.hover()
    expect(page.locator("#tip tr").last.locator("td")).to_have_text(["✖ 110", "▲ 80", "70", "100"])


def test_a_load_at_its_limit_is_not_marked(show):
    instance = bv.from_records(
        [{"id": "full", "cpu": 0.3}, {"id": "at-threshold", "cpu": 0.6}, {"id": "none", "cpu": 0}],
        [
            {"id": f"{rack}-{cpu}", "rack": rack, "cpu": cpu, "memory": 0}
            for rack in ("full", "at-threshold")
            for cpu in (0.1, 0.2)
        ],
        rack_defaults={"memory": 1, "io": 1, "eps": 1},
        thresholds={"it": 0.5},
    )
    page = show(instance, cases.plan_of(instance, cases.pod_plan(instance, {}, [("full", "none")])))
    assert [row[1] for row in rows(page, "Racks")] == ["▲0.3 of 0.3", "0.3 of 0.6", "0 of 0"]
    expect(page.locator("#view")).to_contain_text("Rack at-threshold has no partner")


def test_the_keyboard_opens_a_pod_follows_a_rack_and_returns(show):
    page = show(*cases.shops("a", "b"))
    assert tiles(page)["Hot-spots"] == "12 → 4"
    assert page.locator(".gauge").count() == 0
    page.get_by_role("link", name="b", exact=True).press("Enter")
    expect(page.locator("h2:focus")).to_contain_text("Pod b")
    assert tiles(page) == SHOP_TILES

    page.locator(".rack").first.focus()
    for key in ("ArrowRight", "ArrowRight", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".focus")).to_contain_text("p1-r4")
    assert [row[0] for row in rows(page, "Migrations")] == ["p1-store"]
    assert page.url.endswith("#pod=b&rack=p1-r4")

    page.get_by_role("link", name="All pods").press("Enter")
    expect(page.locator("a:focus")).to_have_text("b")


def test_an_infeasible_pod_is_explained_and_the_others_keep_their_plans(show):
    page = show(*cases.shops("a", "b", stuck="b"))
    assert tiles(page) == {"Racks over capacity": "2", "Hot-spots": "12", "Pods with a plan": "1"}
    expect(page.locator(".proof")).to_contain_text("VM p1-db fits no rack.")
    expect(page.locator(".proof")).to_contain_text("p1-r1 cpu +44")
    assert rows(page, "Pods") == [
        ["b", "infeasible", "–", "", "1 → –", "6 → –", "–", "–"],
        ["a", "feasible", "3.2", "", "1 → 0", "6 → 2", "2", "2"],
    ]
    page.get_by_role("link", name="Pod b").click()
    expect(page.locator(".pod-heading")).to_contain_text("infeasible")
    assert rows(page, "Above a limit")[0][:5] == ["p1-r1", "CPU", "✖ over capacity", "210", "100"]
    page.get_by_role("link", name="Previous").click()
    expect(page.locator(".pod-heading")).to_contain_text("Pod a")
    assert tiles(page) == SHOP_TILES


@pytest.mark.parametrize("form", [lambda plan: plan, cases.bare], ids=["full", "without pods"])
def test_an_unknown_plan_shows_the_state_and_no_remapping(show, form):
    instance, plan = cases.shops("a", stuck="a", status=bv.Status.UNKNOWN)
    page = show(instance, form(plan))
    assert tiles(page) == {"Racks over capacity": "1", "Hot-spots": "6"}
    assert page.locator("#view h2").all_text_contents() == ["Hot-spots", "Rack loads", "Circuits"]
    assert rows(page, "Racks")[0][1] == "✖210"


def test_a_lifted_capacity_is_flagged(show):
    instance, _ = cases.shop()
    plan = cases.plan_of(instance, cases.pod_plan(instance, {}, cases.CIRCUITS))
    plan.pods[0].model_changed = True
    page = show(instance, plan)
    expect(page.locator(".caution")).to_contain_text("leaves 1 rack over capacity")
    assert tiles(page)["Racks over capacity"] == "1 → 1"


def test_traces_are_drawn_with_their_numbers(show):
    instance, plan = cases.shop()
    series = {"best": [None, 9, 4.5], "__proto__": [1, 2]}
    flat = [{"series": {"flat": [value] * 2}} for value in (0, -3, 1e-320, 1e299)]
    bounds = {"title": "Bounds", "x_label": "round", "y_label": "latency", "series": series}
    plan.pods[0].details = {"traces": [bounds, "nonsense", {"series": {"one": [1]}}, *flat]}
    page = show(instance, plan)
    assert page.locator(".trace svg").count() == 6
    assert page.locator(".trace").first.locator(".series circle").count() == 4
    assert rows(page, "Bounds") == [["1", "–", "1"], ["2", "9", "2"], ["3", "4.5", "–"]]


def test_ids_stay_text(show):
    names = cases.ODD_NAMES
    page = show(*cases.odd_shop())
    assert page.title().startswith(names["shop"])
    assert (page.locator("img, h1 b").count(), page.locator("script").count()) == (0, 2)
    *racks, long = (row[0] for row in rows(page, "Racks"))
    assert racks == [names["r1"], names["r2"], names["r3"]]
    assert (len(long), page.locator(".loads .id").last.get_attribute("title")) == (100, names["r4"])
    web, store = rows(page, "Migrations")
    assert web[0] == names["web"]
    assert store[0].startswith(r'=1+1,"quoted"\x1b[2J\u202egpj')
    assert not {"\x1b", "\u202e"} & set(page.locator("main").text_content())
    page.locator(".loads").get_by_role("link", name=names["r3"]).click()
    expect(page.locator(".focus strong")).to_have_text(names["r3"])
    page.set_viewport_size({"width": 360, "height": 700})
    assert fits_the_window(page)


@pytest.mark.parametrize("name", ["__proto__", "a&b=#c +%41/é", "\"><img src=x> '"])
@pytest.mark.sampled("name")
def test_a_pod_of_any_name_opens(show, name):
    page = show(*cases.shops("other", name, stuck=[name]))
    page.locator(".proof a").click()
    expect(page.locator(".pod-heading bdi")).to_have_text(name)


def test_an_address_that_names_nothing_shows_the_overview(show):
    assert len(rows(show(*cases.shops("a", "b"), "#pod=constructor&rack=%"), "Pods")) == 2


def test_the_policy_lets_no_other_script_run(browser, tmp_path):
    bv.write_report(*cases.shop(), path := tmp_path / "page.html")
    added = b"<body><script>document.title = 'ran'</script>"
    path.write_bytes(path.read_bytes().replace(b"<body>", added))
    with browser.new_page(offline=True) as page:
        page.goto(path.as_uri())
        assert page.title() == "shop: remapping plan"
        assert "default-src 'none'" in page.locator("[http-equiv]").get_attribute("content")


def test_the_summary_needs_no_script(browser, tmp_path):
    bv.write_report(*cases.shop(), path := tmp_path / "page.html")
    with browser.new_page(offline=True, java_script_enabled=False) as page:
        page.goto(path.as_uri())
        assert tiles(page) == SHOP_TILES


def test_paper_is_light_and_has_every_rack(show):
    page = show(*cases.datacenter(pods=1, racks=40, moves=4))
    page.get_by_role("button", name="Dark theme").click()
    ink = "getComputedStyle(document.body).color"
    assert (page.evaluate(ink), len(rows(page, "Racks"))) == ("rgb(231, 235, 240)", 12)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert (page.evaluate(ink), len(rows(page, "Racks"))) == ("rgb(27, 36, 48)", 40)


@pytest.mark.slow
def test_64_pods_of_128_racks(show, tmp_path):
    instance, plan = cases.datacenter(pods=64, racks=128, moves=50)
    page = show(instance, plan)
    assert (tmp_path / "page.html").stat().st_size < 1_000_000
    slowest = max(plan.pods, key=lambda pod: pod.latency)
    assert rows(page, "Pods")[0][:3] == [slowest.pod, "feasible", f"{slowest.latency:.6g}"]
    assert page.locator(".map.pods a").count() == 64

    page.get_by_role("searchbox").fill("RACK-41-127")
    assert [row[0] for row in rows(page, "Pods")] == ["pod-41"]
    page.locator("tbody a").click()
    expect(page.locator(".rack")).to_have_count(2 * 128)
    assert page.locator(".map").last.locator("i.hot").count() == plan.pods[41].hotspots

    moves = page.locator(".table", has=page.locator("table[aria-label='Migrations']"))
    moves.get_by_role("button", name="Show all").click()
    moves.get_by_role("button", name="Size").click()
    by_size = sorted(plan.pods[41].migrations, key=lambda move: -instance.vms[move.vm].size)
    assert [row[:3] for row in rows(page, "Migrations")] == [
        [move.vm, move.source, move.target] for move in by_size
    ]
    page.set_viewport_size({"width": 360, "height": 700})
    assert fits_the_window(page)


def test_vms_that_stay_are_not_in_the_file(show, tmp_path):
    show(*cases.shop())
    source = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert ('"store"' in source, "replica" in source, "ingest" in source) == (True, False, False)


def test_a_richer_fabric_shows_each_circuits_load_against_its_bandwidth(show):
    pod = bv.from_records(
        [{"id": rack} for rack in "abc"],
        [{"id": rack, "rack": rack, "cpu": 1, "memory": 1} for rack in "abc"],
        links=[
            {"source": "a", "target": "b", "bandwidth": 15},
            {"source": "c", "target": "a", "bandwidth": 5},
        ],
        circuits=[("a", "b"), ("a", "c")],
        rack_defaults={"cpu": 9, "memory": 9, "io": 99, "eps": 99}
        | {"optical_ports": 2, "circuit_bandwidth": 10},
    )
    page = show(pod, bv.solve(pod))
    assert sorted(page.locator(".cell text").all_text_contents()) == ["0%", "0%", "150%", "50%"]
    expect(page.locator(".cell .load.full")).to_have_count(1)

"""Whatever a page refers to must exist: links, files, commands, settings and metrics."""

import re
import tomllib
from functools import cache

import pytest
from typer.main import get_command

from fairobd import FairOBD
from fairobd.cli import application
from fairobd.config.complaints import tables_in
from fairobd.config.extensible import keys_of
from fairobd.config.file import Config
from tests.support.fleets import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += [ROOT / "benchmarks/README.md", ROOT / "service/fairobd/sources/README.md"]
FOLDERS = (".", "service/fairobd", "service/fairobd/sources", "simulator", "tests")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page, text):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        yield f"{path}#{anchor}", target.exists() and (not anchor or anchor in anchors(target))


def files(_, text):
    for path in re.findall(r"`([\w/]+/(?:\w+\.py)?)`", text):
        is_a_topic = path.split("/")[0] in ("in", "out", "shadow", "fairobd", "")
        if not is_a_topic:
            yield path, any((ROOT / folder / path).exists() for folder in FOLDERS)


@cache
def options_by_command():
    def options(command):
        own = {name for each in command.params for name in each.opts + each.secondary_opts}
        return own.union(["--help"], *map(options, getattr(command, "commands", {}).values()))

    return {name: options(each) for name, each in get_command(application()).commands.items()}


def commands(_, text):
    typed = re.findall(r"(?:^|`|\$ )fairobd ([a-z]+)([^`#|\n]*)", text.replace("\\\n", ""), re.M)
    for name, rest in typed:
        known = options_by_command().get(name)
        yield f"fairobd {name}", known is not None
        for option in re.findall(r"(?<!\S)--[a-z-]+", rest):
            yield f"fairobd {name} {option}", option in (known or ())


def keys_in(document, tables, path=""):
    """Each key of some TOML, and whether one of these tables takes it."""
    for key, value in document.items():
        fields = [keys_of(table)[key] for table in tables if key in keys_of(table)]
        yield path + key, bool(fields)
        inner = [table for field in fields for table in tables_in(field.annotation)]
        for each in value if isinstance(value, list) else [value]:
            if inner and isinstance(each, dict):
                yield from keys_in(each, inner, f"{path}{key}.")


def settings(_, text):
    for block in blocks(text, "toml"):
        yield from keys_in(tomllib.loads(block), [Config])
    sections = "|".join(keys_of(Config).keys() - {"site", "origin", "feed", "queue"})
    for table, key in re.findall(rf"(?:`|--set )({sections})\.(?!toml|py|cfg)([a-z_0-9]+)", text):
        if not hasattr(FairOBD, key):  # The library's page calls its object `policy`.
            yield from keys_in({table: {key: None}}, [Config])


def metrics(_, text):
    """The page of metrics is generated from the code."""
    listed = set(re.findall(r"\w+", (ROOT / "docs/metrics.md").read_text()))
    for name in re.findall(r"\bfairobd_(?!sim)(\w+)", text):
        yield f"fairobd_{name}", bool(listed & {name, f"fairobd_{name}"})


def references(page, text):
    kinds = links, files, commands, settings, metrics
    return [each for kind in kinds for each in kind(page, text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_all_that_a_page_refers_to_exists(page):
    found = references(page, page.read_text())
    assert found, "nothing on this page is checked"
    assert [reference for reference, exists in found if not exists] == []


@pytest.mark.parametrize(
    "mistake",
    [
        "[x](docs/nowhere.md)",
        "[x](docs/promise.md#nothing)",
        "`ledger/nothing.py`",
        "`nowhere/`",
        "`fairobd nothing`",
        "`fairobd report --nothing`",
        "`promise.nothing`",
        "```toml\n[[site]]\n[[site.demand_charge]]\nper_kwh = 1\n```",
        "`fairobd_nothing_total`",
    ],
)
def test_each_kind_of_mistake_is_found(mistake):
    assert [exists for _, exists in references(PAGES[0], mistake)].count(False) == 1


def test_the_feeds_in_the_docs_are_valid():
    *examples, _ = blocks((ROOT / "docs/feeds.md").read_text(), "toml")
    examples += blocks((ROOT / "docs/meters.md").read_text(), "toml")
    sites = [{"name": name, "capacity": 1} for name in ("california", "texas")]
    grid = {"name": "pjm", "timezone": "UTC", "months": "jun-sep", "highest": 5, "each": "season"}
    rest = {"site": sites, "grid_peak": [grid | {"per_kw_year": {"texas": 1}}]}
    fleet = Config.model_validate(
        tomllib.loads("".join(examples)) | {"fleet": {"name": "f"}} | rest
    )
    assert len(fleet.feed) == 6


@pytest.mark.parametrize("page", ["demand-charges.md", "bill.md", "grid-peaks.md"])
def test_the_tariffs_in_the_docs_are_valid(page):
    (example,) = blocks((ROOT / "docs" / page).read_text(), "toml")
    fleet = Config.model_validate(tomllib.loads(example) | {"fleet": {"name": "f"}})
    assert fleet.model.bills_intervals


def test_the_battery_in_the_docs_is_the_one_that_is_tested():
    excerpts = blocks(
        (ROOT / "docs/architecture.md").read_text().split("## A new model")[0], "python"
    )
    source = [
        line.strip() for line in (ROOT / "tests/features/battery.py").read_text().splitlines()
    ]
    lines = [line.strip() for excerpt in excerpts for line in excerpt.splitlines()]
    assert len(lines) > 20
    assert [line for line in lines if line not in source] == []

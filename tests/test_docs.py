import re
import tomllib

import pytest

from fairobd.config.file import Config
from tests.support.fleets import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_feeds_in_the_docs_are_valid():
    *examples, _ = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/feeds.md").read_text(), re.S)
    sites = [{"name": name, "capacity": 1} for name in ("california", "texas")]
    fleet = Config.model_validate(
        tomllib.loads("".join(examples)) | {"fleet": {"name": "f"}, "site": sites}
    )
    assert len(fleet.feed) == 5


def test_the_demand_charges_in_the_docs_are_valid():
    (example,) = re.findall(
        r"```toml\n(.*?)```", (ROOT / "docs/demand-charges.md").read_text(), re.S
    )
    fleet = Config.model_validate(tomllib.loads(example) | {"fleet": {"name": "f"}})
    assert len(fleet.site[0].demand_charge) == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_source_file_that_is_named_exists(page):
    folders = [
        ROOT / name
        for name in (".", "service/fairobd", "service/fairobd/sources", "simulator", "tests")
    ]
    for path in re.findall(r"`([\w/]+/\w+\.py)`", page.read_text()):
        assert any((folder / path).exists() for folder in folders), path

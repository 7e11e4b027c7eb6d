"""`fairobd tariff --write` changes one site's tariff, and nothing else in the file."""

import json
import re
import tomllib

import pytest

from fairobd.config.file import load_config
from fairobd.urdb.toml_text import tables_in, text_from
from tests.support.cli import run
from tests.urdb.test_conversion import CHARGES, ENERGY, FEED, FLAT, TARIFF

NOTES = [
    "Interval: the tariff gives no demandwindow, so 15 minutes are assumed.",
    "Left out: holidays, which the database does not give. List them in site.holidays.",
]
KEYS = {"timezone": "UTC", "seasons": "prorated", "tariff_notes": NOTES}
PLAIN = """\
# Café
[fleet]
name = "f"

[[site]]
name = "a"    # ours
capacity = 2
# ramp = 1

# The other one
[[site]]
name = "b"
capacity = 1
"""
OCCUPIED = '''\
[fleet]
name = "f"

[[site]]
name = "b"
capacity = 1
timezone = "UTC"
[[site.demand_charge]]
per_kw = 1

[[site]]
name = "a"
capacity = 2
timezone = "America/Denver"    # zone

# Above a charge
[[site.demand_charge]]
per_kw = 3    # beside a rate
peak_so_far_kw = 900

[[feed]]
kind = "prometheus"
url = "http://prometheus.invalid"
query = """
[[site]]
"""

[[site.demand_charge]]
per_kw = 4
peak_so_far_kw = 800
[[site.demand_charge.periods]]
days = "mon-fri"
start = "12:00"
end = "18:00"
months = [
    6, 7,    # within an array
    8, 9,
]

[[site.demand_charge]]
per_kw = 5
periods = [{ months = "jan" }]
peak_so_far_kw = 700
minimum_kw = 50
# Above the next feed
[[feed]]
kind = "constant"
series = "price/a"
value = 1

[[feed]]
kind = "tariff"
series = "price/a"
value = 2
add = true

[[feed]]
kind = "tariff"
series = "price/a"
value = 3
[[feed.periods]]
value = 4
days = "sun"

[[feed]]
kind = "constant"
series = "price/b"
value = 5
# The end'''
INLINE = """\
site = [
    { name = "b", capacity = 1 },    # first
    { name = "a", capacity = 2, demand_charge = [{ per_kw = 3 }], timezone = "UTC" },    # second
]
feed = [{ kind = "constant", series = "price/a", value = 1 }]    # feeds
fleet.name = "f"
"""
INLINE_CHARGES = PLAIN.replace(
    "# ramp = 1", 'timezone = "UTC"\ndemand_charge = [{ per_kw = 3 }]    # inline'
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fleet.toml"


def write(path, tariff=TARIFF, options=("--write",)):
    file = path.with_name("tariff.json")
    file.write_text(json.dumps(tariff))
    return run("tariff", file, "-c", path, "--site=a", "--timezone=UTC", *options).stderr


@pytest.mark.parametrize("text", [PLAIN, OCCUPIED + "\n", INLINE])
def test_the_tables_of_a_text_give_it_back(text):
    assert text_from(tables_in(text)) == text


@pytest.mark.parametrize(
    "text", [PLAIN, PLAIN.rstrip(), INLINE, INLINE_CHARGES, "feed = []\n" + PLAIN]
)
def test_any_layout_gets_the_tariff_and_keeps_the_rest(path, text):
    path.write_text(text, encoding="utf-8")
    write(path, options=())
    assert path.read_text(encoding="utf-8") == text
    write(path)
    written, expected = path.read_text(encoding="utf-8"), tomllib.loads(text) | {"feed": [FEED]}
    (site,) = (each for each in expected["site"] if each["name"] == "a")
    site |= KEYS | {"demand_charge": CHARGES}
    assert tomllib.loads(written) == expected
    assert set(re.findall("#.*", text)) <= set(re.findall("#.*", written))
    assert "left as it is" in write(path)
    assert path.read_text(encoding="utf-8") == written


def test_charges_go_between_the_comments_of_their_site_and_the_next(path):
    path.write_text(PLAIN, encoding="utf-8")
    write(path, FLAT | {"demandwindow": 15})
    charge = "[[site.demand_charge]]\n# Imported from a tariff without a name\nper_kw = 7\n"
    expected = PLAIN.replace("# ours\n", '# ours\ntimezone = "UTC"\n')
    expected = expected.replace("# ramp = 1\n", f'# ramp = 1\n\n{charge}interval = "15m"\n')
    assert path.read_text(encoding="utf-8") == expected


def test_earlier_charges_and_prices_are_replaced_and_fees_stay(path):
    path.write_text(OCCUPIED)
    notes = write(path)
    expected = tomllib.loads(OCCUPIED)
    kept = [CHARGES[0] | {"peak_so_far_kw": 900}, CHARGES[1] | {"peak_so_far_kw": 800}]
    expected["site"][1] |= KEYS | {"demand_charge": kept}
    expected["feed"][1] = FEED
    del expected["feed"][3]
    written = path.read_text()
    assert tomllib.loads(written) == expected
    assert sorted(re.findall("# (?!Imported).*", written)) == sorted(re.findall("#.*", OCCUPIED))
    for words in (
        "Replaced the site's timezone, which was America/Denver",
        "Replaced the site's 3 earlier demand charges",
        "Replaced 2 earlier tariff feeds",
        "peak_so_far_kw = 700 of an earlier charge is not carried over",
        "minimum_kw = 50",
        "a fee on top",
    ):
        assert words in notes
    write(path)
    assert path.read_text() == written


def test_another_tariff_leaves_no_trace_of_the_one_before(path):
    path.write_text(PLAIN, encoding="utf-8")
    write(path)
    first = path.read_bytes()
    tiers = [[{"rate": 1, "max": 5}, {"rate": 2}]] * 2
    write(path, ENERGY | {"name": "Other", "energyratestructure": tiers, "fixedmonthlycharge": 9})
    site = load_config(path).site[0]
    assert (site.demand_charge, len(site.energy_charge), site.fixed_per_month) == ((), 2, 9)
    assert b"Large" not in path.read_bytes()
    write(path)
    assert path.read_bytes() == first


def test_a_tariff_without_energy_rates_keeps_the_price(path):
    path.write_text(INLINE)
    assert "Kept: the constant feed for price/a" in write(path, FLAT)
    assert load_config(path).feed[0].value == 1


def test_a_feed_that_would_win_is_named(path):
    spot = '[[feed]]\nkind = "mqtt"\nseries = "price/a"\ntopic = "spot"\n'
    path.write_text(PLAIN + spot, encoding="utf-8")
    assert "the mqtt feed for price/a is listed before this tariff, and wins" in write(path)


@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8", "\r\n"), ("utf-8", "\r"), ("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("cp1252", "\n")],
)
def test_the_file_keeps_its_encoding_and_line_ends(path, encoding, end):
    path.write_text(PLAIN, encoding="utf-8")
    write(path)
    expected = path.read_text(encoding="utf-8").replace("\n", end).encode(encoding)
    path.write_text(PLAIN, encoding=encoding, newline=end)
    write(path)
    assert path.read_bytes() == expected

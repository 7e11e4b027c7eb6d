import pytest

from fairobd.config.file import load_config
from fairobd.errors import UserError
from tests.support.cli import refusal, run
from tests.support.fleets import document, sites, toml, write_config


def test_init_writes_the_defaults_with_tracking_and_auto_weights_and_never_overwrites(tmp_path):
    path = tmp_path / "new.toml"
    run("init", "--config", path)
    written = load_config(path)
    bare = write_config(
        tmp_path,
        fleet={"name": "my-fleet", "start": "baseline"},
        inputs={"clock": "wall"},
        tracking={"enabled": True},
        cost={"imbalance": "auto", "switching": "auto"},
        promise={"leeway": "3d"},
    )
    assert written.model_copy(update={"site": ()}) == load_config(bare).model_copy(
        update={"site": ()}
    )
    assert "is valid" in run("check", "--config", path).stdout
    assert "exists already" in refusal("init", "--config", path)


def test_set_wins_over_the_environment_which_wins_over_the_file(tmp_path):
    path = write_config(tmp_path, cost={"fairness": 1, "switching": 1, "imbalance": 1})
    environment = {
        "FAIROBD_COST__FAIRNESS": "2",
        "FAIROBD_COST__SWITCHING": "2",
        "FAIROBD_PORT": "tcp://set-by-kubernetes",
        "FAIROBD_MQTT__USERNAME": "007",
        "FAIROBD_MQTT__PASSWORD": '"quoted"',
    }
    config = load_config(path, ["cost.fairness=3", "site.b.capacity=5"], environment)
    assert (config.cost.imbalance, config.cost.switching, config.cost.fairness) == (1, 2, 3)
    assert config.site[1].capacity == 5
    assert (config.mqtt.username, config.mqtt.password.get_secret_value()) == ("007", '"quoted"')


def test_paths_are_relative_to_the_file(tmp_path):
    config = load_config(write_config(tmp_path, mqtt={"username": "u", "password_file": "secret"}))
    assert config.store.file == tmp_path / "fairobd.db"
    assert config.mqtt.password_file == tmp_path / "secret"


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"cost": {"fairnes": 1}}, "unknown key cost.fairnes. Did you mean 'fairness'"),
        ({"polcy": {"kind": "robd"}}, "Did you mean 'policy'"),
        ({"fleet": {"grace": "1m"}}, r"belongs under \[inputs\]"),
        ({"site": sites(b={"capacity": -1})}, "site.b.capacity: must be a number"),
        ({"site": sites(b={"capacity": True})}, "site.b.capacity"),
        ({"site": sites(b={"name": "a"})}, "named 'a'"),
        ({"site": sites(b={"name": "us/west"})}, "cannot be a name"),
        ({"site": []}, "site is missing"),
        ({"fleet": {"round": 60}}, "not a duration"),
        ({"fleet": {"round": "500ms"}}, "whole number of seconds"),
        ({"fleet": {"round": "5h"}}, "whole number of rounds"),
        ({"cost": {"norm": 0.5}}, "norm"),
        ({"policy": {"kind": "best"}}, "'fairobd'.*not 'best'"),
        ({"policy": {"learning_rate": "fast"}}, '"auto"'),
        ({"policy": {"mirror": "entropy", "initial_dual": 0}}, "entropy"),
        ({"policy": {"lambda2": "theory"}, "cost": {"imbalance": 0}}, "strongly convex"),
        ({"policy": {"lambda2": "theory", "lambda1": 0.01}}, "negative"),
        ({"mqtt": {"url": "http://host"}}, "mqtt://"),
        ({"mqtt": {"ca_file": "ca.pem"}}, "mqtts://"),
        ({"http": {"listen": "9464"}}, "http.listen"),
        ({"store": {"url": "mysql://host/db"}}, "store.url"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, sections, words):
    with pytest.raises(UserError, match=words):
        load_config(write_config(tmp_path, **sections))


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("cost.fairnes=1", "--set cost.fairnes: unknown key"),
        ("fairness", "must look like"),
        ("site.d.capacity=1", "no entry is named 'd'"),
        ("fleet.name.x=1", "names no setting"),
    ],
)
def test_a_bad_assignment_is_named(tmp_path, assignment, words):
    assert words in refusal("check", "--config", write_config(tmp_path), "--set", assignment)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_as_windows_saves_it_reads_the_same(tmp_path, encoding):
    clean = load_config(write_config(tmp_path, site=sites(a={"name": "Zürich"})))
    text = toml(document(site=sites(a={"name": "Zürich"}))).replace(" = ", "\xa0= ")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_config(tmp_path / "saved.toml") == clean


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("name = “x”", "straight quotes"),
        ("mw_per_unit = 1,5", "decimal point"),
        ("round = 1h", "quotes"),
    ],
)
def test_broken_toml_gets_its_line_and_a_hint(tmp_path, line, hint):
    (tmp_path / "bad.toml").write_text(f"[fleet]\n{line}\n", encoding="utf-8")
    with pytest.raises(UserError, match=f"line 2.*{hint}"):
        load_config(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    "assignment",
    [
        "mqtt.url=mqtt://user:hunter2@host:port",
        "mqtt.url=mqtt://user:hunter2/x@host",
        "mqtt.pasword=hunter2",
        "store.url=mysql://user:hunter2@host/db",
        "store.url=postgresql://user:x@hunter2@host/db",
    ],
)
def test_an_error_shows_no_secret(tmp_path, assignment):
    assert "hunter2" not in refusal(
        "check", "--config", write_config(tmp_path), "--set", assignment
    )


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("東京", "cp932"),
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("Zürich", "mac-roman"),
        ("Zürich", "cp850"),
    ],
)
def test_names_in_another_legacy_encoding_are_refused_and_not_garbled(tmp_path, name, encoding):
    path = write_config(tmp_path, site=[{"name": name, "capacity": 1}])
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    assert "Save the file as UTF-8" in refusal("check", "-c", path)


@pytest.mark.parametrize(
    "name", ["Zürich", "São João", "Île-de-France – Nº 2", "Århus Ø", "Straße’s €"]
)
def test_western_names_in_windows_1252_are_read_with_a_warning(tmp_path, name):
    path = write_config(tmp_path, site=[{"name": name, "capacity": 1}])
    path.write_bytes(path.read_text("utf-8").encode("cp1252") + "# 東京\n".encode("cp932"))
    done = run("check", "-c", path)
    assert (name in done.stdout, "read as Windows-1252" in done.stderr) == (True, True)


def test_mistakes_in_a_features_keys_and_in_the_others_are_all_named(tmp_path):
    mistaken = sites(
        a={"demand_charge": [{"per_kw": 1}]},
        b={"capacity": -1, "demand_charge": 3},
        c={"holidays": {"a": 1}},
    )
    assert refusal("check", "-c", write_config(tmp_path, site=mistaken)).count("fleet.toml: ") == 4
    said = refusal("check", "-c", tmp_path / "fleet.toml")
    assert "site.a: a demand charge needs a timezone" in said
    assert "site.b.demand_charge: write each as [[site.demand_charge]]" in said
    assert "site.c.holidays must be a list" in said

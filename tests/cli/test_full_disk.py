"""A command that cannot write says which file and why, and leaves no part of that file."""

import sqlite3
import subprocess
from contextlib import closing

import pytest

from tests.support.cli import assert_verified, refusal, run
from tests.support.disks import room_for
from tests.support.fleets import HOUR, T0, write_config
from tests.support.rig import FAIROBD
from tests.support.stores import Stored

ADVICE = "Free some space"


@pytest.fixture
def stored(tmp_path):
    with Stored(tmp_path) as running:
        for hour in range(3):
            running.decide(T0 + hour * HOUR)
        yield running


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.mark.parametrize(
    "command", ["backup", "history --trace", "report --csv", "report --html"], ids=str
)
def test_a_command_on_the_store_blames_its_own_file(stored, folder, command):
    with room_for(100):
        said = refusal(*command.split(), folder / "new", "-c", stored.path)
    assert said.startswith(f"Cannot write {folder / 'new'}: ")
    assert ADVICE in said
    assert "store" not in said.removeprefix(f"Cannot write {folder}")
    assert list(folder.iterdir()) == []


def test_a_backup_needs_no_more_room_than_its_own_size(stored, folder):
    """SQLite says nothing if it lacks the room to move a log into the file when it closes."""
    run("backup", folder / "first.db", "-c", stored.path)
    size = (folder / "first.db").stat().st_size
    with room_for(size - 1):
        assert ADVICE in refusal("backup", folder / "copy.db", "-c", stored.path)
    with room_for(size):
        run("backup", folder / "copy.db", "-c", stored.path)
    assert {each.name for each in folder.iterdir()} == {"first.db", "copy.db"}
    assert_verified(write_config(folder, store={"url": "sqlite:///copy.db"}), 3)


def test_a_backup_of_a_store_that_cannot_be_read_blames_the_store(stored, folder):
    with closing(sqlite3.connect(stored.config.store.file)) as database:
        database.execute("ALTER TABLE overrides RENAME COLUMN position TO other")
    said = refusal("backup", folder / "copy.db", "-c", stored.path)
    assert said.startswith(f"Cannot use the store {stored.config.store.file}: no such column")
    assert list(folder.iterdir()) == []


def test_a_store_on_a_full_disk_is_not_blamed_on_its_url(stored):
    stored.close()  # A reader must now write the index of the store's log itself.
    with room_for(100):
        said = refusal("history", "-c", stored.path)
    assert ADVICE in said
    assert "[store] url" not in said


@pytest.mark.parametrize("command", [["init", "--config"], ["example"]], ids=" ".join)
def test_a_command_that_starts_a_project_can_be_run_again(folder, command):
    with room_for(2000):
        assert ADVICE in refusal(*command, folder / "new")
    assert [each for each in folder.rglob("*") if each.is_file()] == []
    run(*command, folder / "new")


def test_the_sample_fleet_needs_no_room(folder):
    with room_for(100):
        said = refusal("replay", "--policy=proportional", "--decisions", folder / "new.csv")
    assert f"Cannot write {folder / 'new.csv'}: " in said
    assert list(folder.iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_that_is_redirected_to_a_full_disk_is_an_error(
    stored, folder, monkeypatch, unbuffered
):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    command = [*FAIROBD, "history", "--json", "-c", stored.path]
    with (folder / "new").open("w") as file, room_for(100):
        done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr == f"Cannot write the output: File too large. {ADVICE} on that disk.\n"

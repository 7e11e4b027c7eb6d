"""Job logs in their three formats."""

import bz2
import gzip
import lzma
import math
import shutil

import pytest

from fairobd.errors import UserError
from fairobd.times import Span
from fairobd_sim.jobs import reading
from tests.support.fleets import HOUR, T0, config

PLAIN = """job,submitted,duration,size,limit,wait,pause
late,2026-01-05T02:00:00Z,90.5,2,,6h,TRUE
early,2026-01-05T02:00:00+01:00,3600,8,7200,0,no
third,2026-01-05 03:00,0,1,0,90,
"""
SACCT = "JobID|Submit|Eligible|Start|End|TimelimitRaw|AllocTRES\n"
SWF_REST = "1 1 -1 1 -1 -1 -1"


def read(folder, content, resource="cpu", span=(T0, T0 + 24 * HOUR)):
    queue = {"name": "q", "site": "a", "capacity": 8, "kw_per_unit": 1, "wait": "24h"}
    site = {"name": "a", "timezone": "America/Chicago"}
    fleet = config(site=[site], queue=[queue | {"resource": resource}])
    (folder / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    log = reading.read_log(folder / "log", fleet.added("queue")[0], fleet, Span(*span))
    return [(j.name, j.submitted - T0, length, *j[2:6]) for j, length in log.entries], log.notes


@pytest.mark.parametrize("saved", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_plain_log_is_read_in_the_order_of_submission(tmp_path, saved):
    jobs, notes = read(tmp_path, saved(PLAIN.encode()))
    assert jobs == [
        ("early", HOUR, 3600, 8, 7200, 0, False),
        ("late", 2 * HOUR, 90.5, 2, math.inf, 6 * HOUR, True),
        ("third", 3 * HOUR, 0, 1, math.inf, 90, None),
    ]
    assert notes == ("times without a zone are read as UTC",)


def test_a_spreadsheets_way_of_saving_a_log_changes_nothing(tmp_path):
    saved = "Our jobs\n\n" + PLAIN.replace(",", ";").replace("90.5", "90,5").replace("job", "Job")
    assert read(tmp_path, saved.replace("\n", "\r\n").encode("utf-16")) == read(tmp_path, PLAIN)


def sacct(*rows):
    def cell(text):
        return f"2026-01-05T{text}:00" if text[2:3] == ":" else text

    return SACCT + "".join("|".join(map(cell, row.split("|"))) + "\n" for row in rows)


def test_saccts_output_is_read_in_the_sites_zone_and_says_what_it_leaves_out(tmp_path):
    jobs, notes = read(
        tmp_path,
        sacct(
            "7|01:00|01:00|01:30|02:00|90|billing=4,cpu=4,mem=16G,node=1",
            "7.batch|01:30|01:30|01:30|02:00||",
            "7|02:00|02:02|03:00|04:00|90|cpu=4,node=1",
            "7|02:00|02:02|03:00|04:00|90|cpu=4,node=1",
            "8_1|03:00|03:00|03:00|03:01|UNLIMITED|cpu=1,node=1",
            "8_2|03:00|Unknown|03:00|03:02|Partition_Limit|cpu=1,node=1",
            "8_[3-9]|03:00|03:00|Unknown|Unknown|5|cpu=1,node=1",
            "9|03:00|Unknown|None|03:10|5|cpu=99,node=1",
            "10|03:00|03:00|03:10|03:10|5|cpu=99,node=1",
            "11|03:00|03:00|03:10|Unknown|5|cpu=1,node=1",
        ),
    )
    assert [job[:5] for job in jobs] == [
        ("7", 7 * HOUR, 1800, 4, 5400),
        ("7#2", 8 * HOUR + 120, 3600, 4, 5400),
        ("8_1", 9 * HOUR, 60, 1, math.inf),
        ("8_2", 9 * HOUR, 120, 1, math.inf),
    ]
    assert notes == (
        "times without a zone are read in the site's zone, America/Chicago",
        "left out: steps of jobs: 1; repeated rows: 1; jobs that never ran: 3; "
        "jobs that had not ended: 1",
    )


@pytest.mark.parametrize(("resource", "sizes"), [("gpu", [2, 3]), ("node", [1, 2, 1])])
def test_saccts_size_is_that_of_the_queues_resource(tmp_path, resource, sizes):
    asked = (
        "cpu=8,gres/gpu:a100=2,gres/gpu=2,gres/gpumem=80G,node=1",
        "cpu=8,gres/gpu:a100=2,gres/gpu:h100=1,node=2",
        "cpu=8,node=1",
    )
    log = sacct(*(f"{n}|01:00|01:00|01:00|02:00|1-00:00:30|{x}" for n, x in enumerate(asked)))
    jobs, _ = read(tmp_path, log.replace("TimelimitRaw", "Timelimit"), resource)
    assert [job[3:5] for job in jobs] == [(size, 86_430) for size in sizes]


def test_a_job_that_got_a_whole_node_counts_with_more_than_it_asked_for(tmp_path):
    log = sacct("1|01:00|01:00|01:00|02:00|90|cpu=1,node=1").replace("Alloc", "Req")
    jobs, notes = read(tmp_path, log)
    assert jobs[0][3] == 1
    assert "add AllocTRES" in notes[0]
    both = log.replace("TRES", "TRES|AllocTRES").replace("node=1", "node=1|cpu=8,node=1")
    jobs, notes = read(tmp_path, both)
    assert (jobs[0][3], len(notes)) == (8, 1)


def test_saccts_unix_times_need_no_zone(tmp_path):
    jobs, notes = read(tmp_path, f"{SACCT}1|{T0}|Unknown|{T0 + 60}|{T0 + 90}|5|cpu=2\n")
    assert (jobs[0][:5], notes) == (("1", 0, 30, 2, 300), ())


def test_a_job_keeps_its_length_when_the_clocks_go_back(tmp_path):
    times = "|".join(f"2026-11-01T01:{minute}:00" for minute in (40, 40, 50, 10))
    jobs, _ = read(tmp_path, f"{SACCT}1|{times}|60|cpu=1\n", span=(T0, 2 * T0))
    assert jobs[0][2] == 20 * 60


def test_the_standard_workload_format_falls_back_on_what_was_asked_for(tmp_path):
    lines = "1 0 5 100 4 -1 -1 8 600 -1 1", "2 60 5 7.5 -1 -1 -1 2 -1 -1 0"
    lines += "2 60 5 3 2 -1 -1 2 -1 -1 2", "3 70 -1 -1 -1 -1 -1 2 -1 -1 5"
    log = f"; UnixStartTime: {T0 + 10}\n;\n" + "".join(f"  {x} {SWF_REST}\n" for x in lines)
    jobs, notes = read(tmp_path, log)
    assert [job[:5] for job in jobs] == [("1", 10, 100, 4, 600), ("2", 70, 7.5, 2, math.inf)]
    assert notes == ("left out: jobs that never ran: 1",)
    assert read(tmp_path, log, "node")[1][0] == "each of the log's processors is taken to be a node"


def test_a_job_that_has_only_lines_for_its_parts_runs_for_their_sum(tmp_path):
    lines = "1 20 5 100 4 -1 -1 4 600 -1 2", "1 -1 50 30 4 -1 -1 4 600 -1 3"
    log = f"; UnixStartTime: {T0}\n" + "".join(f"{x} {SWF_REST}\n" for x in lines)
    assert [job[:5] for job in read(tmp_path, log)[0]] == [("1", 20, 130, 4, 600)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN.replace("2026", "2010"), "are from 2010-01-05 01:00 UTC to 2010-01-05 03:00 UTC"),
        (PLAIN.replace(",8,", ",9,"), "'early' needs 9 units, and queue.q.capacity is 8"),
        (PLAIN.replace("third", "late"), "2 jobs named 'late'"),
        (PLAIN.replace("90.5", "-1"), "row 2, column 'duration'"),
        (PLAIN.replace("3600", "3.6e9"), "runs for over a year"),
        (PLAIN.replace(",8,", ",0,"), "row 3, column 'size'"),
        (PLAIN.replace("6h", "soon"), "row 2, column 'wait'"),
        (PLAIN.replace("TRUE", "maybe"), "neither true nor false"),
        (PLAIN.replace("size", "sizes"), "no column 'size', which a job log needs. Is it 'sizes'"),
        (PLAIN.partition("\n")[0], "has no job that ran"),
        ("JobID   Submit   Start\n----- ------ -----\n", "--parsable2"),
        (sacct("1|01:00|01:00|02:00|01:30|5|cpu=1"), "is before the job's start"),
        (sacct('1|01:00|01:00|01:00|"02:00|5|cpu=1', "2|01:00"), "row 2: a quote is not closed"),
        (f"1 0 5 100 4 -1 -1 8 600 -1 1 {SWF_REST}\n", "UnixStartTime"),
        (f"; UnixStartTime: {T0}\n1 0 5 100\n", "row 2: a job must have 18 numbers"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-20], "cannot be unpacked"),
        ("\n" * 1_000_001, "limit of 1,000,000 rows"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_log_that_cannot_be_used_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(UserError) as refusal:
        read(tmp_path, content)
    assert cause in str(refusal.value)


def test_a_wait_in_seconds_is_read_like_the_other_numbers(tmp_path):
    log = "job;submitted;duration;size;wait\na;2026-01-05T01:00Z;{};1;1.800\n"
    assert read(tmp_path, log.format("90,5"))[0][0][5] == 1800
    with pytest.raises(UserError, match="a decimal mark or a thousands mark"):
        read(tmp_path, log.format("90"))


def test_an_archive_that_cannot_be_opened_is_named_as_one(tmp_path):
    (tmp_path / "jobs.csv").write_text(PLAIN)
    packed = shutil.make_archive(tmp_path / "jobs", "gztar", tmp_path, "jobs.csv")
    with pytest.raises(UserError, match="packed with tar"):
        read(tmp_path, (tmp_path / packed).read_bytes())

"""Plans are tables like any other."""

import gzip

import pytest

from tests.support.exports import START, config, write
from windcast.core.errors import InputError
from windcast.core.records import Plan
from windcast.inputs.files.plans import read_plan_rows

ZERO = START.timestamp()
HEADINGS = "issued,id,site,from,to,available,power_limit\n"
TIMES = "2021-03-04T00:00Z,a,T1,2021-03-14T00:00Z,2021-03-14T06:00Z"
LIMIT = Plan(ZERO, "a", "T1", ZERO + 240 * 3600, ZERO + 246 * 3600, None, 300)


def plans(tmp_path, content):
    return [plan for _, plan in read_plan_rows(config(timezone="Europe/Berlin"), [write(tmp_path, content)])]


@pytest.mark.parametrize(
    "content",
    [
        f"sep=,\n{HEADINGS}{TIMES},,300\n",
        f"Outages, March\n\n{HEADINGS}{TIMES.replace('T1', 't01')},,300\n\n",
        f"Issued,Id,Site,From,To,Available,Power Limit,Ticket\n{TIMES},,300,4711\n",
        f"Published,ID,Turbine,Start,End,Power limit (MW),Reason\n{TIMES},0.3,grid\n",
        "issued;id;site;from;to;power_limit\n04/03/2021 01:00;a;T1;14/03/2021 01:00;14/03/2021 07:00;300,0\n",
        "issued,id,site,from (UTC),to (UTC),limit\n2021-03-04T00:00Z,a,T1,2021-03-14 00:00,2021-03-14 06:00,300\n",
        gzip.compress(f"{HEADINGS}{TIMES},,300\n".encode("utf-16"), mtime=0),
    ],
)
def test_the_forms_of_a_plan(tmp_path, content):
    assert plans(tmp_path, content) == [LIMIT]


def test_a_share_in_percent_and_a_file_with_no_plans(tmp_path):
    assert plans(tmp_path, f"{HEADINGS}{TIMES},50%,\n")[0].available == 0.5
    assert plans(tmp_path, HEADINGS) == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"issued,id,site,from,to,available,Deckel\n{TIMES},,300\n", 'line 2: column "Deckel" is unknown'),
        (f"issued,id,site,from,to,Deckel\n{TIMES},300\n", 'it has .*"Deckel", and none is known as "available"'),
        (f"{HEADINGS}{TIMES},,300\n{TIMES},,300\n{TIMES},0,5,300\n", r"more cells .*line 4"),
        (f"{HEADINGS}01/02/2021,a,T1,03/04/2021,,0,\n", "not a clear time"),
        (f"{HEADINGS}{TIMES},,\n", "neither available nor power_limit"),
        ("", "is empty"),
    ],
)
def test_what_is_not_understood_refuses_the_file(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        plans(tmp_path, content)

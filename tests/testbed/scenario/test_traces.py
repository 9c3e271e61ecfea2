import bz2
import gzip
import lzma
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import testbed
from nodes.errors import InputError
from testbed.scenario.notes import ScenarioNote
from testbed.scenario.traces import read_trace

ROWS = [(0, 1, "büro"), (1200, 2, "b")]
CSV = "slot,node,packets\n0,büro,1\n1200,b,2".encode()


def parquet(**columns):
    pq.write_table(pa.table(columns), file := pa.BufferOutputStream())
    return file.getvalue().to_pybytes()


def read(content):
    return [
        row[1:] for row in read_trace(content if isinstance(content, bytes) else content.encode(), "t.csv")
    ]


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        pytest.param(gzip.compress(CSV), id="gzip"),
        pytest.param(bz2.compress(CSV), id="bzip2"),
        pytest.param(lzma.compress(CSV), id="xz"),
        pytest.param(parquet(node=["büro", "b"], slot=[0.0, 1200.0], packets=[1, 2]), id="parquet"),
        'Arrivals by slot\n  slot  node packets \n     0  "büro" 1\n\n  1200\tb    2\n',
        "# slot packets node\n0.000000000000000000e+00 1 büro\n1.200000000000000000e+03 2 b\n",
        "\ufeffsep=;\r\nSlot;Node;Packets;\r\n0,0;büro;1;\r\n;;;\r\n1.200,00;b;2;\r\n",
        "Node\tPackets\tSlot\nbüro\t1\t0\nb\t2\t1.2E+03\n".encode("utf-16"),
        'Arrivals by slot,,\n\n"slot" , "node" , "packets"\n"0", "büro", "1"\n# later\n"1 200",b,2.0\n',
        ",slot,node,packets\r0,0,büro,1\r1,1200,b,2\r",
        "# slot,node,packets\n0,büro,1\n1200,b,2\n",
    ],
)
def test_reads_what_spreadsheets_and_scripts_save(content):
    assert read(content) == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0\n5\n", "no column named slot"),
        ("slot\n", "no row"),
        ("slot,Slot\n1,2\n", "line 1: two columns"),
        ("title\nslot\n1\n\n2.5\n", "line 5: slot is '2.5'"),
        ("slot\n-1\n", "line 2: slot is '-1'"),
        ("slot\n1\n#N/A\n", "line 3: slot is '#N/A'"),
        ("slot\n1\nTotal\n", "line 3: slot is 'Total'"),
        ("slot;packets\n1.200;1\n", "line 2: slot 1.200 is ambiguous"),
        ("slot,packets\n1,200,3\n", "line 2: 3 cells under 2"),
        ("slot,packets\n1,1\n2\n", "line 3: packets is empty"),
        ("slot,packets\n1,1e9\n", "line 2: packets 1e9 is over"),
        ('slot,node\n1,"a\n2,b\n', "line 2: .* quotes"),
        ("slot size packets\n1 2\n", "line 2: 2 cells under 3"),
        ("slot number,packets\n5,0\n", "no column named slot"),
        pytest.param(gzip.compress(CSV)[:-9], "cannot unpack", id="cut-gzip"),
        pytest.param(gzip.compress(bytes(17 << 20), 1), "limit of 16 MiB", id="large-gzip"),
        pytest.param(parquet(slot=[1, None]), "row 2: slot is empty", id="parquet-null"),
        pytest.param(parquet(time=[1]), "no column named slot, only time", id="parquet-columns"),
        pytest.param(parquet(slot=[1])[:-9], "damaged Parquet", id="cut-parquet"),
        (b"\x93NUMPY\x01\x00", "binary format"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*ignored the column")
def test_names_the_bad_row(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_names_a_column_that_it_ignores():
    with pytest.warns(ScenarioNote, match="ignored the column.* count"):
        assert read("slot,count\n3,7\n") == [(3, 1, None)]


@pytest.mark.parametrize(
    "content", ["slot,packet\n0,1\n5,2\n9,3\n12,4\n", "slot,node,packet\n5,a,1\n0,a,0\n1,b,0\n7,b,1\n"]
)
def test_a_column_that_numbers_the_packets_gives_one_for_each_row(content):
    with pytest.warns(ScenarioNote, match="read the column packet as sequence numbers"):
        assert [row[1] for row in read(content)] == [1, 1, 1, 1]


def test_counts_are_read_under_either_heading():
    assert [row[1] for row in read("slot,packets\n0,1\n5,2\n9,3\n")] == [1, 2, 3]
    with pytest.warns(ScenarioNote, match="read the column packet as counts"):
        assert [row[1] for row in read("slot,packet\n0,2\n5,1\n9,3\n")] == [2, 1, 3]


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        ("1700000000,1\n1700000009,1", {}, "in slots 1700000000 to 1700000009, .* active in slots 0 to 99;"),
        ("100,1", {}, "in slots 100 to 100"),
        ("4,1\n20,1", {"join": 5, "leave": 20}, "active in slots 5 to 19;"),
        ("4,0", {}, "0 packets"),
        ("99,1\n100,1", {}, None),
    ],
)
def test_a_trace_with_no_arrival_in_the_run_gets_a_note(recwarn, rows, keys, words):
    Path("t.csv").write_text(f"slot,packets\n{rows}\n")
    node = {"name": "a", "mac": "q-aloha", "q": 1, "arrival": {"file": "t.csv"}} | keys
    testbed.load_scenario({"slots": 100, "radio": "model", "nodes": [node]})
    notes = [str(each.message) for each in recwarn]
    assert len(notes) == bool(words)
    assert all(re.match(f"the trace of a has no effect: .*{words}", note) for note in notes)

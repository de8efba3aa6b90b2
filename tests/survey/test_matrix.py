"""Distance matrices, as people and programs write them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swarmfix.logs.matrix import read_matrix
from swarmfix.logs.names import name_to_cell
from swarmfix_core.base.errors import InputError

TRIANGLE = {("a", "b"): 3.0, ("a", "c"): 4.0, ("b", "c"): 5.5}
WORDS = ["alpha", "Zoë", "=1+1", "tag 7", "x,y", "A0", "東", "b;c", "0x1F"]


def pairs(text):
    log = read_matrix(text.encode(), "m.csv")
    ends = zip(log.node_a, log.node_b, strict=True)
    keys = [tuple(sorted((log.nodes[a], log.nodes[b]))) for a, b in ends]
    found = dict(zip(keys, log.range.tolist(), strict=True))
    assert [found[key] for key in keys] == log.range.tolist()
    return found


@st.composite
def matrices(draw):
    """A matrix's text, and the distances that it holds."""
    count = draw(st.integers(3, 7))
    across, down = draw(st.booleans()), draw(st.booleans())
    names = draw(st.permutations(WORDS))[:count]
    if not (across or down):
        names = [f"n{number + 1}" for number in range(count)]
    elif across and down and draw(st.booleans()):
        names = [str(10 + 3 * number) for number in range(count)]
    delimiter = draw(st.sampled_from(",;\t"))
    mark = draw(st.sampled_from(".," if delimiter == ";" else "."))
    gap, diagonal = draw(st.sampled_from(["", "nan", "0", "-1"])), draw(st.sampled_from(["", "0"]))
    part, ragged = draw(st.sampled_from(["full", "upper", "lower"])), draw(st.booleans())
    metres = {
        (i, j): draw(st.integers(1, 9999)) / 100
        for i in range(count)
        for j in range(i + 1, count)
        if j == i + 1 or draw(st.booleans())
    }

    def cell(i, j):
        if i == j:
            return diagonal
        if part == ("upper" if i > j else "lower"):
            return ""
        value = metres.get((min(i, j), max(i, j)))
        return gap if value is None else f"{value:.2f}".replace(".", mark)

    rows = [[cell(i, j) for j in range(count)] for i in range(count)]
    if ragged and part != "full":
        rows = [row[i:] if part == "upper" else row[: i + 1] for i, row in enumerate(rows)]
    cells = list(map(name_to_cell, names))
    if down:
        rows = [[name, *row] for name, row in zip(cells, rows, strict=True)]
    if across:
        rows.insert(0, [draw(st.sampled_from(["", "node"]))] * down + cells)
    text = "".join(delimiter.join(row) + "\n" for row in rows)
    return text, {tuple(sorted((names[i], names[j]))): value for (i, j), value in metres.items()}


@settings(max_examples=200)
@given(matrices())
def test_every_layout_gives_its_distances(matrix):
    text, expected = matrix
    assert pairs(text) == expected


@settings(max_examples=200)
@given(st.text('ab0123.,,;\t "-#\n\n\n|', max_size=40))
def test_any_text_is_read_or_refused_clearly(text):
    try:
        log = read_matrix(text.encode(), "m.csv")
    except InputError:
        return
    assert (log.range > 0).all()
    assert (log.node_a != log.node_b).all()
    assert max(log.node_a.max(), log.node_b.max()) < len(log.nodes)


@pytest.mark.parametrize(
    "text",
    [
        "Hall survey\n\n,a,b,c\na,0,3,4\nb,3,0,5.5\nc,4,5.5,0\n\nMeasured on Monday\n",
        '"a","b","c"\n"a",0,3,4\n"b",3,0,5.5\n"c",4,5.5,0\n',
        "   a  b  c\na  0  3  4\nb  3  0  5.5\nc  4  5.5  0\n",
        ",a,b,c\na,0,3,4\nb,3,0,5.5\nc,4,5.5,0\nTotal,7,8.5,9.5\n",
        ",b,c\na,3,4\nb,,5.5\n",
        ",a,b,c\nc,4,5.5,0\na,0,3,4\n",
        "a,3,4\nb,5.5\nc\n",
        "a\nb 3\nc 4 5.5\n",
        "mm,a,b,c\na,,3000,4000\nb,,,5500\n",
        "Distances (cm)\n,a,b,c\na,,300,400\nb,,,550\n",
        "| | a | b | c |\n|---|---|---|---|\n| a | - | 3 | 4 |\n| b | 3 | - | 5.5 |\n",
        ",,,,\n,,a,b,c\n,a,0,3,4\n,b,3,0,5.5\n",
    ],
)
def test_other_forms(text):
    assert pairs(text) == TRIANGLE


@pytest.mark.parametrize("text", ["3\n4,5.5\n", "3,4\n5.5\n", "# numpy\n0 3 4\n3 0 5.5\n4 5.5 0"])
def test_nodes_with_no_names_are_numbered(text):
    assert pairs(text) == {("n1", "n2"): 3, ("n1", "n3"): 4, ("n2", "n3"): 5.5}


def test_a_short_row_of_a_table_of_tags_and_anchors_ends_in_a_gap():
    assert pairs(",a,b,c\ns,1,2,3\nt,4,5\n")["a", "t"] == 4


def test_the_nodes_keep_their_order_and_both_directions_count():
    log = read_matrix(b",z,a,m\nz,0,3.0,\na,3.2,0,\nm,,,0\n", "m.csv")
    assert log.nodes == ("z", "a", "m")
    np.testing.assert_equal(log.range, [3.0, 3.2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no distances"),
        (",a,b\na,0,far\n", "line 2: 'far' is not a distance"),
        (",a,a\na,0,1\n", "'a' is named twice"),
        (",a,b,c\na,0,3,4\nb,3,5.5\n", "line 3: the distance from 'b' to itself is 5.5"),
        (",a,b\na,0,3,2\nb,3,2,0\n", "line 2: more distances than the header's 2 names"),
        (",a,b,c\na,0,3,4\nd,3,0,5\nc,4,5,0\n", "row is named 'd' and its column 'b'"),
        ("0,3,4,5\n3,0,6,7\n", "are no matrix"),
        (",300,400\n300,,500\n400,500,\n", "could be names or distances"),
        ("1,2,5.0\n1,3,4.0\n2,3,3.0\n", "to itself"),
        ("from,to,metres\na,b,3\na,c,4\n", "node_a,node_b,range"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_matrix(text.encode(), "m.csv")

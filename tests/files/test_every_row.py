"""Every row of a table becomes a point, or is named as left out, or the file is refused."""

import warnings

import openpyxl
import pytest
from hypothesis import given, settings, strategies

import gpudpp as dpp

PLOT = "0,0,100,100"


def read(folder, rows, ending="csv", **options):
    """Rows are given with commas between their cells."""
    path = folder / f"p.{ending}"
    if ending == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([float(c) if c.isdecimal() else c or None for c in row.split(",")])
        book.save(path)
    else:
        separator = {"csv": ",", "tsv": "\t", "txt": ";"}[ending]
        path.write_text("".join(f"{row}\n" for row in rows).replace(",", separator))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dpp.DataWarning)
        return dpp.read(path, PLOT, **options)


POINTS = ["{i},oak,{i},7", "{i},Max,{i},7", "{i},,{i},7", '{i},12" oak,{i},7', "#{i},ash,{i},7"]
OTHERS = [
    *("", ",,,", "# checked", "id,kind,x,y", "Mean,,{i},7", ",oak Total,{i},7", ",Total,,"),
    *("Source: the survey", "Plot 4,,,", "{i},oak,,", "{i},oak,NA,7", "#N/A,#N/A,#N/A,#N/A"),
    *("{i},oak,{i}", "{i},oak,{i},7,9", '{i},",{i},7', '",",{i},7', '{i},"oak,{i},7', ",,=A1,=B1"),
]


@settings(max_examples=200)
@given(
    title=strategies.sampled_from([[], ["Survey,2019,3"], ["Trees", ""]]),
    header=strategies.sampled_from([["id,kind,x,y"], ["no,what,across,along"], []]),
    body=strategies.lists(strategies.sampled_from(POINTS), min_size=2, max_size=8),
    others=strategies.lists(
        strategies.tuples(strategies.integers(0, 9), strategies.sampled_from(OTHERS)), max_size=3
    ),
    ending=strategies.sampled_from(["csv", "tsv", "txt", "xlsx"]),
    drop=strategies.booleans(),
)
def test_each_row_is_accounted_for(tmp_path_factory, title, header, body, others, ending, drop):
    """A point's x is the number of its line, so the result shows which lines it came from."""
    for place, row in others:
        body.insert(place, row)
    kinds = dict(enumerate([*title, *header, *body], 1))
    rows = [kind.format(i=line) for line, kind in kinds.items()]
    try:
        found = read(tmp_path_factory.mktemp("any"), rows, ending, columns=[3, 4], drop=drop)
    except dpp.InputError:
        assert others or (title == ["Survey,2019,3"] and header != ["id,kind,x,y"])
        return
    lines, left_out = found.points[:, 0].tolist(), found.info["left_out"]
    assert (found.points[:, 1] == 7).all()
    filled = [line for line, kind in kinds.items() if kind.strip(",")]
    unseen = [kinds[line] for line in filled if line not in lines + left_out]
    assert len(lines + left_out) + len(unseen) == len(filled)
    assert unseen in ([], header, ["id,kind,x,y"])
    if header and not others:
        assert lines == [line for line, kind in kinds.items() if kind in POINTS]


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("id,x,y|1,1,2|2,3,4|Mean,2,3|3,5,6|4,7,9|Mean,6,7.5", [4, 7]),
        ("id,x,y|1,1,2|2,3,4|Mean,2,3|SD,1,1|3,5,6|4,7,9", [4, 5]),
        ("p,x,y|A,1,2|A,3,4|A Average,2,3|B,5,6|B,7,9|B Average,6,7|Grand Average,4,5", [4, 7, 8]),
        ("p,x,y|A,1,2|A,3,4|A Max,3,4|B,5,6|B,7,9|B Max,7,9|Grand Max,7,9", [4, 7, 8]),
        ("plot,x,y|1,1,2|1,3,4|Total of plot 1,4,6|2,5,6|2,7,9", [4]),
        ("kind,x,y|oak,1,2|oak,3,4|Total,4,6|ash,5,6|ash,7,9|Total,12,15|Total,16,21", [4, 7, 8]),
        ("kind,x,y|oak,1,2|oak,3,4|Subtotal:,4,6|ash,5,6|ash,7,9", [4]),
        ("x,y|1,2|3,4|5,6|7,9|Total (n=4),21|Source: the survey", [6, 7]),
        ("x,y,state|1,2,average|3,4,good|5,6,average|7,9,poor", []),
        ("brand,x,y|Total,1,2|Total,3,4|Shell,5,6|Total,7,9", []),
        ("kind,x,y|Glycine soja,1,2|Glycine max,3,4|Bear Creek,5,6|Mean Creek,7,9", []),
        ("corner,x,y|NE,1,2|SE,3,4|SW,5,6|SE,7,9", []),
        ("who,x,y,corner|Ann,1,2,NE|Bo,3,4,SE|Ann,5,6,SW|Max,7,9,SE|Total,16", [6]),
        ('note,x,y|,1,2|"moved\nlater",3,4|,5,6|,7,9', []),
        ("oak,NA,NA|oak,1,2|oak,3,4|ash,5,6|ash,7,9", [1]),
        ("x,y" + "|" * 1300 + "1,2|3,4|5,6|7,9", []),
    ],
    ids=lambda value: str(value)[:40],
)
def test_summaries_are_left_out_and_points_are_not(tmp_path, text, left_out, ending):
    options = {"columns": [2, 3], "drop": True} if "NA" in text else {}
    found = read(tmp_path, text.split("|"), ending, **options)
    assert found[0].tolist() == [[1, 2], [3, 4], [5, 6], [7, 9]]
    assert found.info["left_out"] == left_out


@pytest.mark.parametrize("ending", ["csv", "txt", "xlsx"])
def test_a_header_alone_is_an_empty_pattern(tmp_path, ending):
    assert read(tmp_path, ["x,y"], ending).counts.tolist() == [0]


def test_a_subtotal_is_found_deep_in_a_long_column_of_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("gpudpp._files.tables.delimited._BLOCK", 256)
    rows = [f"{i},{i / 4},1" for i in range(200)]
    found = read(tmp_path, ["id,x,y", *rows[:150], "Mean,18,2", *rows[150:]])
    assert (found.counts.tolist(), found.info["left_out"]) == ([200], [152])


def test_subtotals_and_closing_words_are_no_replicates(tmp_path):
    rows = [
        "plot,x,y",
        "A,1,2",
        "A,3,4",
        "A Average,2,3",
        "B,5,6",
        "B Average,5,6",
        "Plot 9,,",
        "END",
    ]
    found = read(tmp_path, rows, replicate="plot")
    assert (found.counts.tolist(), found.info["left_out"]) == ([2, 1, 0], [4, 6, 7, 8])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("kind,x,y|oak,1,2|Total,3,4|ash,5,6", "Total or Mean in line 3"),
        ("tree,x,y|Oak 1,1,2|Oak 2,3,4|Oak 3,#N/A,#N/A", "lacks a finite coordinate in line 4"),
        ("tree,x,y|Oak 1,1,2|Oak 2,3,4|Oak 3,,", "lacks a finite coordinate in line 4"),
        ('id,s,x,y|1,oak,1,2|2,",3,4|3,",5,6|4,elm,7,8', "line 3 .* ditto"),
        ('x,y,s,n|1,2,oak,a|3,4,",b|5,6,",c|7,8,elm,d', "line 3 .* ditto"),
        ('s,t,x,y,girth|oak,old,1,2,9|",",3,4,8|elm,old,7,8,6', "line 3 .* ditto"),
        ('id,s,x,y\r1,oak,1,2\r2,"big,3,4\r3,"old",5,6\r4,elm,7,8', "line 3 .* not closed"),
    ],
)
def test_a_row_that_cannot_be_placed_is_refused(tmp_path, text, words):
    with pytest.raises(dpp.InputError, match=words):
        read(tmp_path, text.split("|"))


@pytest.mark.parametrize("ending", ["txt", "xlsx"])
@pytest.mark.parametrize(
    ("spellings", "labels"),
    [
        (["red oak", "red  oak", "red\xa0oak", " red oak\u200b"], ["red oak"] * 4),
        (["Plot 1", "Plot1", "1 11", "11 1"], ["Plot 1", "Plot 1", "1 11", "11 1"]),
        (["1", "1.0", "01", "2.0"], ["1", "1", "1", "2"]),
        (["1.1", "1.10", "Na", "none"], ["1.1", "1.10", "Na", "none"]),
    ],
)
def test_spellings_of_one_label_are_joined(tmp_path, spellings, labels, ending):
    rows = ["s,x,y", *(f"{label},{i},1" for i, label in enumerate(spellings))]
    assert read(tmp_path, rows, ending, marks="s").marks.tolist() == labels
    counts = [labels.count(label) for label in dict.fromkeys(labels)]
    assert read(tmp_path, rows, ending, replicate="s").counts.tolist() == counts
    frame = {"s": spellings, "x": range(4), "y": range(4)}
    assert dpp.read(frame, PLOT, marks="s").marks.tolist() == labels


@pytest.mark.parametrize("missing", ["#N/A", "NULL", "NaN", "N/A", "#REF!", '""""'])
def test_a_missing_label_is_no_type_and_no_replicate(tmp_path, missing):
    rows = ["s,x,y", "oak,1,2", f"{missing},3,4"]
    found = read(tmp_path, rows, marks="s", drop=True)
    assert (found.marks.tolist(), found.info["left_out"]) == (["oak"], [3])
    with pytest.raises(dpp.InputError, match="names no replicate in line 3"):
        read(tmp_path, rows, replicate="s")

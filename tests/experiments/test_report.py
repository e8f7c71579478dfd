import base64
import csv
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import Column, Report, Table, write_report

NASTY = r'=1+<b>"&$\x$_%#{~^'
TABLE = Table(
    "../main table",
    NASTY,
    [Column("name", NASTY), Column("wer", "WER", ".1f"), Column("p", "p", "p")],
    [{"name": NASTY, "wer": -1.234, "p": 1e-5}, {"name": "[plain]", "wer": 10.0}],
    NASTY,
    marked=1,
)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = set()
        self.links = []
        self.texts = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_is_self_contained_and_text_stays_text(tmp_path):
    pytest.importorskip("matplotlib")
    series = [Series(NASTY, [1, 2], [3, 4], "line", [(2, 4), (3, 5)], [NASTY]), Series("_", [], [3], "level")]
    report = Report(NASTY, [NASTY], [TABLE], [Plot("a/b", NASTY, NASTY, NASTY, series)], {NASTY: NASTY}, {"a": NASTY})
    page = Page(write_report(report, tmp_path).read_text())
    assert "b" not in page.tags
    assert page.texts.count(NASTY) == 8  # the title twice, a finding, four parts of the table, and a caption
    (link,) = page.links
    assert ElementTree.fromstring(base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))).tag.endswith("svg")
    files = {"report.html", "report.json", "main-table.csv", "main-table.tex", "a-b.svg", "a-b.pdf", "a-b.png"}
    assert {path.name for path in tmp_path.iterdir()} == files
    assert json.loads((tmp_path / "report.json").read_text())["tables"][TABLE.name] == TABLE.rows


def test_a_pdf_is_one_column_wide_with_fonts_that_publishers_accept():
    pytest.importorskip("matplotlib")
    pdf = Plot("a", "A", "x", "y", [Series("b", [1, 2], [3, 4])]).draw("pdf")
    assert b"/MediaBox [ 0 0 237.6 " in pdf
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_csv_holds_whole_numbers_and_no_formula():
    assert list(csv.reader(TABLE.to_csv().splitlines())) == [
        ["name", "wer", "p"],
        [f"'{NASTY}", "-1.234", "1e-05"],
        ["[plain]", "10.0", ""],
    ]


def test_latex_escapes_every_special_character():
    escaped = r'=1+\textless{}b\textgreater{}"\&\$\textbackslash{}x\$\_\%\#\{\textasciitilde{}\textasciicircum{}'
    lines = TABLE.to_latex().splitlines()
    assert escaped + r" & -1.2 & \textless{}0.001 \\" in lines
    assert r"\textbf{{[}plain]} & \textbf{10.0} & \textbf{--} \\" in lines
    assert rf"\caption{{{escaped}. {escaped}}}" in lines


def test_text_aligns_numbers_to_the_right():
    table = Table("t", "T", [Column("a", "name"), Column("b", "n", ",d")], [{"a": "x", "b": 1000}, {"a": "y", "b": 2}])
    assert table.to_text() == "name      n\nx     1,000\ny         2\n"

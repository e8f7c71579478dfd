"""A report: one self-contained page, with its tables as CSV and LaTeX, its plots as images, and all as JSON."""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

from wfst_hybrid._base.files import StrPath, replacing, write_text
from wfst_hybrid.experiments.plots import FORMATS, Plot
from wfst_hybrid.experiments.tables import Table

FORMAT_VERSION = 1

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 76rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.1rem; margin-top: 2.2rem; }
p, li { max-width: 54rem; overflow-wrap: anywhere; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; border-block: 2px solid; font-size: 0.88rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.6rem; text-align: left; } td { white-space: nowrap; }
th { border-bottom: 1px solid; vertical-align: bottom; }
.number { text-align: right; } .marked { font-weight: bold; background: #eaf3fa; }
.note { color: #555; font-size: 0.85rem; } .failed { color: #a00; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); gap: 1.5rem;
         margin-top: 2rem; }
details { margin-top: 1rem; } figure { margin: 0; } figcaption { font-weight: 600; } img { width: 100%; }
pre { overflow-x: auto; }
"""


@dataclass(frozen=True)
class Report:
    title: str
    findings: Sequence[str]  # sentences for the top of the page
    tables: Sequence[Table]
    plots: Sequence[Plot] = ()
    failed: Mapping[str, str] = field(default_factory=dict)  # `Results.failed`
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON values: how it was run, and what was decided

    def to_json(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "title": self.title,
            "findings": list(self.findings),
            "tables": {table.name: [dict(row) for row in table.rows] for table in self.tables},
            "failed": dict(self.failed),
            "details": dict(self.details),
        }

    def to_text(self) -> str:
        tables = [f"{table.title}\n{table.to_text()}" for table in self.tables if not table.appendix]
        return "\n".join([*tables, *self.findings]) + "\n"


def write_report(report: Report, folder: StrPath) -> Path:
    """Write `report.html`, `report.json`, and files named after each table and plot. Return the page's path."""
    folder = Path(folder)
    images = [{format: plot.draw(format) for format in FORMATS} for plot in report.plots]
    write_text(folder / "report.json", json.dumps(report.to_json(), indent=1) + "\n")
    for table in report.tables:
        write_text(folder / f"{file_name(table.name)}.csv", table.to_csv())
        write_text(folder / f"{file_name(table.name)}.tex", table.to_latex())
    for plot, formats in zip(report.plots, images, strict=True):
        for format, image in formats.items():
            with replacing(folder / f"{file_name(plot.name)}.{format}") as temporary:
                temporary.write_bytes(image)
    write_text(folder / "report.html", _page(report, [each["svg"] for each in images]))
    return folder / "report.html"


def file_name(name: str) -> str:
    return re.sub(r"[^\w-]+", "-", name).strip("-")


def _with_note(table: Table) -> str:
    note = f'\n<p class="note">{escape(table.note)}</p>' if table.note else ""
    return f'<div class="scroll">{table.to_html()}</div>{note}'


def _page(report: Report, images: Sequence[bytes]) -> str:
    body = [f"<h1>{escape(report.title)}</h1>", "<ul>"]
    body += [f"<li>{escape(finding)}</li>" for finding in report.findings]
    body += [f'<li class="failed">{escape(name)} failed: {escape(why)}</li>' for name, why in report.failed.items()]
    body.append("</ul>")
    body += [f"<h2>{escape(table.title)}</h2>\n{_with_note(table)}" for table in report.tables if not table.appendix]
    body.append('<div class="plots">')
    for plot, image in zip(report.plots, images, strict=True):
        source = f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}"
        title = escape(plot.title)
        body.append(f'<figure><figcaption>{title}</figcaption><img alt="{title}" src="{source}"></figure>')
    body.append("</div>")
    for table in (each for each in report.tables if each.appendix):
        body.append(f"<details><summary>{escape(table.title)}</summary>{_with_note(table)}</details>")
    if report.details:
        details = escape(json.dumps(dict(report.details), indent=2, ensure_ascii=False))
        body.append(f"<details><summary>How this was run</summary><pre>{details}</pre></details>")
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(report.title)}</title>",
        f"<style>{_STYLE}</style>",
    ]
    lines = ["<!doctype html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body, "</body>", "</html>"]
    return "\n".join(lines) + "\n"

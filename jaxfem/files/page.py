"""One HTML page that needs no other file, no network and no script. All its text is escaped."""

import base64
import html
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from jaxfem.plots.style import evenly_spread

MOST_ROWS = 100  # of a table: the CSV files hold the rest
_UNFOLDED = 20  # rows: more would push all else off the screen
_SMALL_NUMBER = re.compile(r"-?\d(\.\d{1,20})?e-\d+")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 56rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; margin: 0 0 0.6rem; }
h2 { font-size: 1.2rem; margin: 2rem 0 0.5rem; border-bottom: 1px solid #d0d7de; }
h3 { font-size: 1rem; margin: 1.4rem 0 0.3rem; }
img { display: block; max-width: 100%; height: auto; margin: 1rem 0; }
.table { overflow-x: auto; margin: 0.6rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 0.3rem 1.2rem 0.3rem 0; text-align: left; vertical-align: top;
         border-bottom: 1px solid #e6eaee; }
thead th, dt, .note { color: #57606a; font-weight: normal; }
.note, thead th { font-size: 0.9rem; }
dl { display: grid; grid-template-columns: fit-content(35%) 1fr; gap: 0.2rem 1.2rem; }
tbody th { max-width: 30vw; overflow-wrap: break-word; }
summary { cursor: pointer; }
td span { white-space: nowrap; }
dd { margin: 0; }
ul { background: #fff8e1; border-left: 4px solid #d99a00; padding: 0.6rem 1rem 0.6rem 1.8rem; }
@media (max-width: 30rem) {
  body { font-size: 14px; }
  th, td { padding-right: 0.6rem; }
  .note, thead th { font-size: 0.8rem; }
}
"""


def _text(text: object) -> str:
    """A control character could reorder or hide what follows it."""
    shown = "".join(c if c.isprintable() or c in "\n\t" else " " for c in str(text))
    return html.escape(shown)


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{attributes}>{_text(text)}</{name}>"


def _cell(text: object) -> str:
    """A browser would break a line inside 3e-05."""
    unbroken = _SMALL_NUMBER.sub(r"<span>\g<0></span>", _text(text))
    return f"<td>{unbroken}</td>"


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [_tag("h1", title)]

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(_tag(f"h{level}", text))

    def paragraph(self, text: str) -> None:
        self._parts.append(_tag("p", text))

    def note(self, text: str) -> None:
        self._parts.append(_tag("p", text, ' class="note"'))

    def warnings(self, messages: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(_tag('li', message) for message in messages)}</ul>")

    def facts(self, facts: Mapping[str, object]) -> None:
        pairs = (_tag("dt", name) + _tag("dd", fact) for name, fact in facts.items())
        self._parts += [f"<dl>{''.join(pairs)}</dl>"] * bool(facts)

    def table(self, rows: Sequence[Mapping[str, object]], subject: str = "") -> None:
        """The first cell of a row names it. An empty column is left out; a long table is folded."""
        if not rows:
            return
        names = [name for name in rows[0] if any(row[name] != "" for row in rows)]
        head = "".join(_tag("th", name, ' scope="col"') for name in names)
        lines = [f"<thead><tr>{head}</tr></thead><tbody>"]
        for i in evenly_spread(len(rows), MOST_ROWS):
            first, *others = (rows[i][name] for name in names)
            cells = _tag("th", first, ' scope="row"') + "".join(map(_cell, others))
            lines.append(f"<tr>{cells}</tr>")
        body = "\n".join(lines)
        table = f'<div class="table"><table>{body}</tbody></table></div>'
        if len(rows) > _UNFOLDED:
            count = f"{MOST_ROWS} of " * (len(rows) > MOST_ROWS) + f"{len(rows)} rows"
            summary = _tag("summary", f"{subject}: {count}" if subject else count)
            table = f"<details>{summary}{table}</details>"
        self._parts.append(table)

    def picture(self, png: Path, description: str) -> None:
        data = base64.b64encode(png.read_bytes()).decode()
        self._parts.append(f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">')

    def write(self, path: Path) -> None:
        head = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _tag("title", self._title),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
        ]
        path.write_text("\n".join([*head, *self._parts, "</body>\n</html>\n"]), "utf-8")

"""The pieces of an HTML report. Users' text stays text in all of them."""

import base64
from html import escape
from typing import Any

from fastmldfm.core.errors import printable
from fastmldfm.reporting.sections import Section

# Pieces of HTML by heading.
Parts = dict[str, list[str]]


def html_text(value: Any) -> str:
    """Any value as inert text."""
    return escape(printable(value))


def html_table(section: Section) -> str:
    """A table under its title."""
    head = "".join(f"<th>{html_text(name)}</th>" for name in section.columns)
    body = "".join(
        f"<tr>{''.join(f'<td>{html_text(x)}</td>' for x in row)}</tr>" for row in section.rows
    )
    opening = f"<table><thead><tr>{head}</tr></thead>" if head else '<table class="pairs">'
    table = f"{opening}<tbody>{body}</tbody></table>"
    return f'<h3>{html_text(section.title)}</h3><div class="scroll">{table}</div>'


def html_image(figure: Any, description: str) -> str:
    """A ``Canvas``, held in the page itself."""
    data = base64.b64encode(figure.png()).decode()
    return f'<img alt="{html_text(description)}" src="data:image/png;base64,{data}">'

"""Tables for the terminal and for notebooks."""

from html import escape


def table(rows: list[list[str]]) -> str:
    """Return rows as text, with the first column on the left and the others on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def html_table(rows: list[list[str]], notes: list[str]) -> str:
    """Return rows as HTML, with notes below. All stays text: neither markup nor mathematics."""
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * (len(rows) - 1), strict=True)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    span = f'colspan="{len(rows[0])}" style="text-align: left"'
    body += "".join(f"<tr><td {span}>{escape(note)}</td></tr>" for note in notes)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'

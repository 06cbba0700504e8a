"""Sheets as plain text, at most 100 columns wide unless a single label is wider."""

from collections.abc import Sequence
from itertools import zip_longest

from .characters import pad, printable, width, wrap
from .sheet import Cell, Sheet

WIDTH = 100
# A label gets at least this many characters, before it is wrapped or the table is split.
_LEAST_STUB = 22


def as_text(sheets: Sequence[Sheet]) -> str:
    def panels(sheet: Sheet, stretch: int) -> list[list[str]]:
        gap = 2 + sheet.outline
        sizes = [size + gap for size in sheet.sizes(one_line=True)]
        parts = sheet.panels(sizes, WIDTH - min(sheet.stub_size(), _LEAST_STUB))
        return [_panel(part, gap, stretch) for part in parts]

    # Below two columns of facts, the tables are stretched to one width.
    stretched = bool(sheets[0].facts)
    widths = [width(panel[0]) for sheet in sheets for panel in panels(sheet, 0)]
    size, lines = min(WIDTH, max(92 if stretched else 72, *widths)), []
    for sheet in sheets:
        lines += wrap(printable(sheet.title), size, "")
        lines += ["=" * size, *_facts(sheet.facts, size)] if sheet.facts else []
        lines += [line for alert in sheet.alerts for line in wrap(printable(alert), size, "")]
        lines.append("\n\n".join(map("\n".join, panels(sheet, size * stretched))))
        lines += [line for note in sheet.notes for line in wrap(printable(note), size, "  ")]
    return "\n".join(lines)


def _facts(facts: Sequence[tuple[str, str]], size: int) -> list[str]:
    """Set the facts in two columns.

    The first fact, which is the model's formula, gets a line of its own.
    """
    label = max(width(name) for name, _ in facts) + 2
    half = size // 2 + 4
    cells = [pad(name + ":", label) + printable(value) for name, value in facts]
    lines = wrap(cells.pop(0), size, " " * label)
    middle = (len(cells) + 1) // 2
    for left, right in zip_longest(cells[:middle], cells[middle:], fillvalue=""):
        both = pad(left + "  ", half) + right
        if width(both) <= WIDTH:
            lines.append(both.rstrip())
        else:
            lines += wrap(left, size, " " * label) + wrap(right, size, " " * label)
    return lines


def _panel(sheet: Sheet, gap: int, stretch: int) -> list[str]:
    """The lines of one table, widened to ``stretch`` characters if it is narrower."""
    sizes = [int(size) for size in sheet.sizes(one_line=True)]
    needed = min(sheet.stub_size(), _LEAST_STUB) + sum(sizes) + gap * len(sizes)
    if stacked := needed > WIDTH and not sheet.spans:
        sizes = [int(size) for size in sheet.sizes()]
    stub = int(min(sheet.stub_size(), max(_LEAST_STUB, WIDTH - sum(sizes) - gap * len(sizes))))
    spare = max(0, stretch - stub - sum(sizes) - gap * len(sizes))
    stub, gap = stub + spare % len(sizes), gap + spare // len(sizes)

    def row(label: str, cells: list[Cell]) -> list[str]:
        text = ""
        for j, (cell, column) in enumerate(zip(cells, sheet.columns, strict=True)):
            hanging = (
                "  " if column.kind == "counts" and sheet.is_marked(j) and not cell.mark else ""
            )
            text += " " * gap + pad(
                printable(f"{cell}{hanging}"), sizes[j], column.kind == "estimate"
            )
        indent = " " * (len(label) - len(label.lstrip(" ")) + 2)
        first, *more = (
            wrap(label, stub, indent) if width(label) > stub and sheet.outline else [label]
        )
        if width(first) > stub:
            return [first, *more, *filter(None, [(" " * stub + text).rstrip()])]
        return [(pad(first, stub) + text).rstrip(), *more]

    rule, groups = "-" * (stub + sum(sizes) + gap * len(sizes)), ""
    for group, first, _ in sheet.spans:
        groups = pad(groups, stub + sum(sizes[:first]) + gap * (first + 1)) + printable(group)
    head = [groups] if groups else []
    if stacked and any(c.detail for c in sheet.columns):
        head += row("", [Cell(c.title if c.detail else "") for c in sheet.columns])
    last = [Cell((c.detail or c.title) if stacked else c.heading) for c in sheet.columns]
    head += row(sheet.stub, last)
    body = [
        text
        for s in sheet.lines
        for text in row("  " * s.depth + printable(s.label), list(s.cells))
    ]
    return [rule, *head, rule, *body, rule]

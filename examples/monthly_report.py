#!/usr/bin/env python3
"""Load Siftline's counts into DuckDB, and draw a domain's month: pip install confluent-kafka duckdb

It prints the month's figures, and writes the chart to DOMAIN-MONTH.svg. DATABASE keeps the tables `daily` and `quality`
for your own queries.

usage: monthly_report.py BROKERS DATABASE DOMAIN YYYY-MM [TOPIC_PREFIX]
"""

import calendar
import html
import json
import sys
import tempfile
from datetime import date
from pathlib import Path

import duckdb
from daily_counts import latest_totals

TABLES = {
    "daily": ["ok", "spam", "virus"],
    "quality": ["refused", "held", "unsure", "missed_spam", "stopped_ham"],
}
FIGURES = [name for names in TABLES.values() for name in names]
# A day that has had nothing to count has no row in `quality`.
MONTH = f"""
    SELECT day(day), {", ".join(f"coalesce({name}, 0)" for name in FIGURES)}
    FROM daily LEFT JOIN quality USING (domain, day)
    WHERE domain = ? AND date_trunc('month', day) = ?
"""
PANELS = {
    "Mail": {"ok": "#3f8fd2", "spam": "#e59a2f", "virus": "#b3263e"},
    "Mistakes that people reported": {"missed_spam": "#e59a2f", "stopped_ham": "#3f8fd2"},
}
COLUMN, PANEL, BARS = 22, 220, 150

Days = dict[int, dict[str, int]]


def load(database: duckdb.DuckDBPyConnection, brokers: str, prefix: str) -> None:
    """A total replaces the row with its domain and day, so this can run as often as you like."""
    for table, names in TABLES.items():
        columns = {"domain": "VARCHAR", "day": "DATE"} | dict.fromkeys(names, "BIGINT")
        definition = ", ".join(f"{name} {kind}" for name, kind in columns.items())
        database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({definition}, PRIMARY KEY (domain, day))")
        with tempfile.NamedTemporaryFile("w", suffix=".jsonl") as lines:
            lines.writelines(json.dumps(total) + "\n" for total in latest_totals(brokers, f"{prefix}stats.{table}"))
            lines.flush()
            read = "SELECT * FROM read_json(?, format = 'newline_delimited', columns = ?)"
            database.execute(f"INSERT OR REPLACE INTO {table} {read}", [lines.name, columns])


def panel(title: str, colours: dict[str, str], days: Days, length: int) -> str:
    highest = max(sum(figures[name] for name in colours) for figures in days.values())
    parts = [f'<text x="0" y="14" font-weight="bold">{title}, up to {highest} a day</text>']
    for place, (name, colour) in enumerate(colours.items()):
        parts.append(f'<rect x="{120 * place}" y="24" width="10" height="10" fill="{colour}"/>')
        parts.append(f'<text x="{120 * place + 14}" y="34">{name.replace("_", " ")}</text>')
    for day in range(1, length + 1):
        left, top = (day - 1) * COLUMN, 45.0 + BARS
        parts.append(f'<text x="{left + COLUMN / 2}" y="{top + 14}" text-anchor="middle">{day}</text>')
        for name, colour in colours.items():
            height = BARS * days.get(day, {}).get(name, 0) / max(highest, 1)
            top -= height
            parts.append(f'<rect x="{left + 2}" y="{top:.1f}" width="18" height="{height:.1f}" fill="{colour}"/>')
    return "".join(parts)


def draw(heading: str, days: Days, length: int) -> str:
    panels = [
        f'<g transform="translate(20 {45 + place * PANEL})">{panel(title, colours, days, length)}</g>'
        for place, (title, colours) in enumerate(PANELS.items())
    ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{length * COLUMN + 40}" height="{len(PANELS) * PANEL + 55}" '
        'font-family="sans-serif" font-size="12"><rect width="100%" height="100%" fill="white"/>'
        f'<text x="20" y="28" font-size="18">{html.escape(heading)}</text>{"".join(panels)}</svg>\n'
    )


def main(brokers: str, database_file: str, domain: str, month: str, prefix: str = "siftline.") -> None:
    try:
        first = date.fromisoformat(f"{month}-01")
    except ValueError:
        sys.exit(f"{month!r} is not a month such as 2026-12")
    domain = domain.lower()
    with duckdb.connect(database_file) as database:
        load(database, brokers, prefix)
        rows = database.execute(MONTH, [domain, first]).fetchall()
    if not rows:
        sys.exit(f"{domain} had no mail in {month}")
    days = {day: dict(zip(FIGURES, figures, strict=True)) for day, *figures in rows}
    for name in FIGURES:
        print(name, sum(figures[name] for figures in days.values()))
    length = calendar.monthrange(first.year, first.month)[1]
    Path(f"{domain}-{month}.svg").write_text(draw(f"{domain}, {first:%B %Y}", days, length))


if __name__ == "__main__":
    if len(sys.argv) not in (5, 6):
        sys.exit(__doc__)
    main(*sys.argv[1:])

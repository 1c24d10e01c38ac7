"""Builds two panels for each measurement: a table of its latest value, and a graph.

A value may come every second or once in four hours. So a graph draws points and never a line across a gap, and a table
gives its value's age. Every query keeps encounters apart, since a bed's last value may be its previous patient's.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from wardflow.models.inputs import format_duration
from wardflow.models.measurements import CUFF_PRESSURES, LINE_PRESSURES, MEASUREMENTS, NEWS2, PULSE_RATE, Measurement
from wardflow.models.numbers.current import OBSERVATION_TTL_S
from wardflow.streams.delivery.values import MISSING_ROWS, OBSERVATION_LABELS, title

Json: TypeAlias = dict[str, Any]

FOLDER = Path(__file__).parents[2] / "deploy/grafana/dashboards"
FIRST_ID = 1000  # panels with lower ids are edited by hand, and are kept
PAGE_WIDTH = 24
TABLE_WIDTH = 10
DATASOURCE = {"type": "influxdb", "uid": "wardflow-influxdb"}
PATIENT_LINK = {
    "title": "This patient",
    "url": "d/wardflow-patient?var-bed=${__value.raw:percentencode}"
    "&var-encounter=${__data.fields.encounter:percentencode}",
}


class Board(NamedTuple):
    name: str
    where: str  # the condition that selects the board's points
    tags: tuple[str, ...]  # those that tell its patients apart
    height: int  # of each generated panel

    @property
    def has_many_beds(self) -> bool:
        return "bed" in self.tags


BOARDS = (
    Board("patient", "bed =~ /^${bed:regex}$/ AND encounter =~ /^${encounter:regex}$/", ("encounter",), height=5),
    Board("ward", "ward =~ /^${ward:regex}$/", ("bed", "encounter"), height=8),
)


class Group(NamedTuple):
    """Measurements that share their panels."""

    title: str
    measurements: tuple[Measurement, ...]
    source: str = ""  # the column that says what measured them
    condition: str = ""  # what to add to a query's conditions

    @property
    def main(self) -> Measurement:
        """The one that stands for the group. Of three pressures it is the mean."""
        return self.measurements[-1]


def _groups() -> Iterator[Group]:
    yield Group(title(NEWS2), (NEWS2,))
    for each in MEASUREMENTS.values():
        if each is PULSE_RATE:
            yield Group(title(each), (each,), "pulse_source")
        elif each is LINE_PRESSURES[0]:
            yield Group("Arterial line", LINE_PRESSURES, "pressure_source", " AND pressure_source != 'cuff'")
        elif each is CUFF_PRESSURES[0]:
            yield Group("Cuff", CUFF_PRESSURES)
        elif each not in (NEWS2, *LINE_PRESSURES, *CUFF_PRESSURES):
            yield Group(title(each), (each,), "numbers_source" if each.is_input else "")


def _override(column: str, **properties: object) -> Json:
    listed = [{"id": name, "value": value} for name, value in properties.items()]
    return {"matcher": {"id": "byName", "options": column}, "properties": listed}


def _number_format(measurement: Measurement) -> Json:
    symbol = measurement.unit.symbol
    return {"unit": f"suffix: {symbol}" if symbol else "none", "decimals": measurement.decimals}


def _latest_table(board: Board, heading: str, columns: dict[str, str], ttl_s: int, condition: str = "") -> Json:
    """Return a table of the last point that has the first of the `columns`. Those are given with their headings."""
    (first, first_heading), *others = columns.items()
    selected = [f'last({first}) AS "{first_heading}"', *(f'{name} AS "{each}"' for name, each in others)]
    query = (
        f"SELECT {', '.join(selected)} FROM vitals WHERE {board.where}{condition} AND time > now() - {ttl_s}s "
        f"GROUP BY {', '.join(board.tags)}"
    )
    overrides = [_override("Time", unit="dateTimeFromNow", displayName="measured")]
    for name, column in columns.items():
        if name in MEASUREMENTS:
            overrides.append(_override(column, **_number_format(MEASUREMENTS[name])))
    if board.has_many_beds:
        overrides.append(_override("bed", links=[PATIENT_LINK]))
    # Grafana returns a query's tags in no fixed order.
    order = ["bed", first_heading, "Time", *(each for _, each in others), "encounter"]
    sort_by = {"displayName": "bed"} if board.has_many_beds else {"displayName": "measured", "desc": True}
    return {
        "type": "table",
        "title": f"{heading}: latest",
        "description": f"For each patient of the last {format_duration(ttl_s)}, including any who have left.",
        "targets": [{"refId": "A", "rawQuery": True, "resultFormat": "table", "query": query}],
        "transformations": [
            {"id": "organize", "options": {"indexByName": {name: index for index, name in enumerate(order)}}}
        ],
        "fieldConfig": {"defaults": {"custom": {"minWidth": 70}}, "overrides": overrides},
        "options": {"sortBy": [sort_by]},
    }


def _measurement_table(board: Board, group: Group) -> Json:
    columns = {each.name: each.short_label for each in (group.main, *group.measurements)}
    if group.source:
        columns[group.source] = "source"
    if group.main is NEWS2:
        columns[MISSING_ROWS] = "rows missing, so it may be higher"
    return _latest_table(board, group.title, columns, group.main.ttl_s, group.condition)


def _observation_table(board: Board, name: str) -> Json:
    table = _latest_table(
        board, OBSERVATION_LABELS[name], {name: "observed", "numbers_source": "source"}, OBSERVATION_TTL_S
    )
    yes_or_no = {"type": "value", "options": {"0": {"text": "no"}, "1": {"text": "yes"}}}
    table["fieldConfig"]["overrides"].append(_override("observed", mappings=[yes_or_no]))
    return table


def _graph(board: Board, group: Group) -> Json:
    if group.main is NEWS2:  # a mean of scores is no score
        series = [
            (f'max({NEWS2.name}) AS "complete"', f" AND {MISSING_ROWS} = ''"),
            (f'max({NEWS2.name}) AS "partial, so at least"', f" AND {MISSING_ROWS} != ''"),
        ]
    else:
        shown = (group.main,) if board.has_many_beds else group.measurements
        series = [(", ".join(f'mean({each.name}) AS "{each.short_label}"' for each in shown), group.condition)]
    targets = [
        {
            "refId": chr(ord("A") + index),
            "rawQuery": True,
            "resultFormat": "time_series",
            "query": f"SELECT {selected} FROM vitals WHERE {board.where}{condition} AND $timeFilter "
            f"GROUP BY time($__interval), {', '.join(board.tags)} fill(none)",
            "alias": "$tag_bed $col" if board.has_many_beds else "$col",
        }
        for index, (selected, condition) in enumerate(series)
    ]
    defaults = _number_format(group.main) | {"custom": {"drawStyle": "points", "pointSize": 5}}
    return {
        "type": "timeseries",
        "title": group.title,
        "targets": targets,
        "fieldConfig": {"defaults": defaults, "overrides": []},
    }


def _generated_panels(board: Board) -> list[Json]:
    pairs = [(_measurement_table(board, group), _graph(board, group)) for group in _groups()]
    oxygen, consciousness = (_observation_table(board, name) for name in OBSERVATION_LABELS)
    pairs.insert(1, (oxygen, consciousness))
    panels: list[Json] = []
    for row, pair in enumerate(pairs):
        for panel, left, width in zip(pair, (0, TABLE_WIDTH), (TABLE_WIDTH, PAGE_WIDTH - TABLE_WIDTH), strict=True):
            position = {"x": left, "y": row * board.height, "w": width, "h": board.height}
            panels.append({"id": FIRST_ID + len(panels), "gridPos": position, "datasource": DATASOURCE, **panel})
    return panels


def regenerated_dashboards() -> dict[Path, str]:
    """Return the text that each dashboard's file should hold. The generated panels go above the others."""
    texts = {}
    for board in BOARDS:
        path = FOLDER / f"{board.name}.json"
        dashboard = json.loads(path.read_text(encoding="utf-8"))
        kept = [panel for panel in dashboard["panels"] if panel["id"] < FIRST_ID]
        generated = _generated_panels(board)
        bottom = generated[-1]["gridPos"]["y"] + board.height
        shift = bottom - min(panel["gridPos"]["y"] for panel in kept)
        for panel in kept:
            panel["gridPos"]["y"] += shift
        dashboard["panels"] = [*generated, *kept]
        texts[path] = json.dumps(dashboard, indent=2, ensure_ascii=False) + "\n"
    return texts

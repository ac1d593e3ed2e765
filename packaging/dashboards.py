#!/usr/bin/env python3
"""Writes the Grafana dashboards: dashboards.py FOLDER. Change them here, not in the JSON."""

import json
import re
import sys
from pathlib import Path
from typing import Any

Json = dict[str, Any]

SOURCE = {"type": "prometheus", "uid": "${datasource}"}
ONE_LINK = 'instance="$instance",link="$link"'
ALL_LINKS = 'instance=~"$instance"'
GRID_WIDTH = 24
# By rising risk. A status's number is its index here.
STATUSES = [("ok", "OK", "green"), ("lower_bound", "Lower bound", "yellow"), ("unknown", "Unknown", "orange"),
            ("over_target", "Over target", "red")]
OUTLOOKS = [*STATUSES[:3], ("upgrade_due", "Upgrade due", "red")]
CAUSES = [("fast_bursts", "Fast bursts", "text"), ("slow_swings", "Slow swings", "text"), ("overload", "Overload", "text")]


def select(expr: str, scope: str) -> str:
    """Writes out each `@name` or `@name{labels}` as a fluidmon metric within `scope`."""

    def metric(found: re.Match[str]) -> str:
        return f"fluidmon_{found[1]}{{{','.join(filter(None, [scope, found[2]]))}}}"

    return re.sub(r"@(\w+)(?:\{([^}]*)\})?", metric, expr)


def per_link(expr: str) -> str:
    return f"max by (instance, link) ({expr})"


def seen_lately(series: str) -> str:
    """Within a day. A plain range would load every scrape of it, so all but its end is sampled."""
    return f"(last_over_time({series}[10m]) or last_over_time({series}[1d:10m]))"


def without_classes(expr: str) -> str:
    return f"({expr} unless on (instance, link) @shaper_class_info)"


def status(with_gone: bool = True) -> str:
    """The daemon's own. A configured link that was there within a day and is gone is unknown.

    Only those have `source_up`, so looking back reads nothing of thousands of discovered links.
    """
    holds = {name: f'@status{{status="{name}"}} == 1' for name, _, _ in STATUSES}
    if with_gone:
        holds["unknown"] += f" or {seen_lately('@source_up')} unless on (instance, link) @source_up"
    return "(" + " or ".join(f"0 * {per_link(expr)} + {number}" for number, expr in enumerate(holds.values())) + ")"


def numbered(name: str, label: str, names: list[tuple[str, str, str]]) -> str:
    """The index in `names` of the label whose series is 1."""
    return " or ".join(f'0 * (@{name}{{{label}="{value}"}} == 1) + {number}' for number, (value, _, _) in enumerate(names))


def shown_as(names: list[tuple[str, str, str]]) -> list[Json]:
    return [
        {"type": "range", "options": {"from": number, "to": number + 0.99, "result": {"text": text, "color": color}}}
        for number, (_, text, color) in enumerate(names)
    ]


def steps(base: str, *above: tuple[float, str]) -> Json:
    rest = [{"value": value, "color": color} for value, color in above]
    return {"mode": "absolute", "steps": [{"value": None, "color": base}, *rest]}


def override(name: str, properties: Json) -> Json:
    listed = [{"id": key, "value": value} for key, value in properties.items()]
    return {"matcher": {"id": "byName", "options": name}, "properties": listed}


def limit(name: str) -> Json:
    """Draws a series as the line that the others should stay under."""
    dashed = {"fill": "dash", "dash": [10, 10]}
    return override(name, {"color": {"mode": "fixed", "fixedColor": "red"}, "custom.lineStyle": dashed})


class Board:
    """Lays panels out from left to right, and then downwards."""

    def __init__(self, scope: str) -> None:
        self.scope = scope
        self.panels: list[Json] = []
        self.x = self.y = self.bottom = 0

    def place(self, panel: Json, width: int, height: int) -> None:
        if self.x + width > GRID_WIDTH:
            self.x, self.y = 0, self.bottom
        position = {"x": self.x, "y": self.y, "w": width, "h": height}
        self.panels.append({"id": len(self.panels) + 1, "gridPos": position, **panel})
        self.x, self.bottom = self.x + width, max(self.bottom, self.y + height)

    def row(self, title: str) -> None:
        self.place({"type": "row", "title": title, "collapsed": False, "panels": []}, GRID_WIDTH, 1)

    def panel(self, kind: str, title: str, about: str, queries: dict[str, str], **target: Any) -> Json:
        targets = [
            {"refId": chr(ord("A") + index), "datasource": SOURCE, "expr": select(expr, self.scope),
             "legendFormat": legend, **target}
            for index, (legend, expr) in enumerate(queries.items())
        ]
        return {"type": kind, "title": title, "description": about, "datasource": SOURCE, "targets": targets}

    def stat(self, title: str, about: str, expr: str, field: Json, width: int = 4) -> None:
        # An instant query, so that a value that has gone is not shown as the last one seen.
        panel = self.panel("stat", title, about, {"": expr}, instant=True, range=False)
        defaults = {"noValue": "unknown", "thresholds": steps("text"), **field}
        panel["fieldConfig"] = {"defaults": defaults, "overrides": []}
        panel["options"] = {
            "reduceOptions": {"calcs": ["last"]}, "graphMode": "none", "colorMode": "value",
            "textMode": "value", "text": {"valueSize": 24},
        }
        self.place(panel, width, 3)

    def graph(self, title: str, about: str, unit: str, queries: dict[str, str], *,
              limits: tuple[str, ...] = (), log: bool = False, width: int = 12, empty: str = "unknown") -> None:
        panel = self.panel("timeseries", title, about, queries, range=True)
        scale = {"type": "log", "log": 10} if log else {"type": "linear"}
        custom = {"lineWidth": 2, "spanNulls": False, "showPoints": "auto", "scaleDistribution": scale}
        # A log axis would draw nine lines in each decade.
        custom["axisGridShow"] = not log
        if unit == "percentunit":
            custom["axisSoftMax"] = 0.01  # or a line of zeros gets an axis up to 10000%
        defaults = {"unit": unit, "noValue": empty, "custom": custom, **({} if log else {"min": 0})}
        panel["fieldConfig"] = {"defaults": defaults, "overrides": [limit(name) for name in limits]}
        panel["options"] = {
            "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
            "tooltip": {"mode": "multi", "sort": "desc"},
        }
        self.place(panel, width, 8)

    def timeline(self, title: str, about: str, queries: dict[str, str], mappings: list[Json]) -> None:
        panel = self.panel("state-timeline", title, about, queries, range=True)
        defaults = {"color": {"mode": "fixed", "fixedColor": "yellow"}, "mappings": mappings, "noValue": "none"}
        panel["fieldConfig"] = {"defaults": defaults, "overrides": []}
        panel["options"] = {"showValue": "never", "mergeValues": True, "rowHeight": 0.8}
        self.place(panel, 12, 8)

    def table(self, title: str, about: str, columns: dict[str, tuple[str, Json]], labels: dict[str, Json], *,
              empty: str = "unknown", height: int = 8) -> None:
        """One row for each set of `labels`, sorted by the first column."""
        queries = {name: column[0] for name, column in columns.items()}
        panel = self.panel("table", title, about, queries, instant=True, range=False, format="table")
        names = {f"Value #{target['refId']}": target["legendFormat"] for target in panel["targets"]}
        order = {name: index for index, name in enumerate([*labels, *names])}
        panel["transformations"] = [
            {"id": "merge", "options": {}},
            {"id": "organize", "options": {"excludeByName": {"Time": True}, "indexByName": order, "renameByName": names}},
        ]
        looks = {**labels, **{name: {"noValue": "unknown", **column[1]} for name, column in columns.items()}}
        overrides = [override(name, look) for name, look in looks.items() if look]
        panel["fieldConfig"] = {"defaults": {"noValue": empty, "custom": {"minWidth": 110}}, "overrides": overrides}
        panel["options"] = {"showHeader": True, "sortBy": [{"displayName": next(iter(columns)), "desc": True}]}
        self.place(panel, GRID_WIDTH, height)

    def finish(self, uid: str, title: str, variables: list[Json]) -> Json:
        source = {"type": "datasource", "name": "datasource", "label": "Data source", "query": "prometheus"}
        others = {"type": "dashboards", "title": "fluidmon", "tags": ["fluidmon"], "keepTime": True}
        incidents = {"name": "Incidents", "datasource": SOURCE, "enable": True, "iconColor": "red",
                     "expr": select("max_over_time(@incident_open[1m]) == 1", self.scope), "step": "1m",
                     "titleFormat": "Incident on {{link}}", "textFormat": "It really missed a target. Run fluidmon incidents on {{instance}}."}
        return {
            "annotations": {"list": [incidents]}, "uid": uid, "title": title, "tags": ["fluidmon"], "schemaVersion": 39, "editable": True,
            "graphTooltip": 1, "refresh": "30s", "time": {"from": "now-3h", "to": "now"}, "links": [others],
            "templating": {"list": [source, *variables]}, "panels": self.panels,
        }


def variable(label: str, title: str, series: str, many: bool = False) -> Json:
    every = {"multi": True, "includeAll": True, "allValue": ".+", "current": {"text": "All", "value": "$__all"}}
    return {
        "type": "query", "name": label, "label": title, "datasource": SOURCE, "refresh": 2, "sort": 1,
        "query": f"label_values({series}, {label})", **(every if many else {}),
    }


def bits(name: str) -> str:
    return f"8 * @{name}_bytes_per_second"


def on_log_axis(expr: str, target: str = "counted_loss") -> str:
    """A log axis cannot draw 0, and a gap must mean unknown."""
    return f"clamp_min({expr}, scalar(@{target}_target_ratio) / 1000)"


def share_of(part: str, whole: str) -> str:
    return f"rate(@{part}_total[$__rate_interval]) / (rate(@{whole}_total[$__rate_interval]) > 0)"


def due(estimate: str) -> str:
    """In Grafana's milliseconds."""
    return f'1000 * @outlook_due_timestamp_seconds{{estimate="{estimate}"}}'


DUE_FIELD = {"unit": "time:YYYY-MM-DD", "noValue": "none known"}
STRAIN = "@required_capacity_bytes_per_second / @bottleneck_capacity_bytes_per_second"
# A switch port has no second hop, and so only its capacity.
ANY_CAPACITY = "(@bottleneck_capacity_bytes_per_second or on (instance, link) @capacity_bytes_per_second)"
STRAIN_FIELD = {"unit": "percentunit", "decimals": 0, "thresholds": steps("text", (0.85, "yellow"), (1, "red"))}
NEGLIGIBLE = {"type": "range", "options": {"from": 0, "to": 1e-8, "result": {"text": "next to none"}}}
RATIO_FIELD = {"unit": "percentunit", "mappings": [NEGLIGIBLE]}
FLOOR = "Values under a thousandth of the target are drawn there; a gap means unknown."


WORST_FIRST = "The worst first: by status, and then by the share of the capacity that is required."
LISTED_CLASSES = 50


def risk_columns(with_gone: bool) -> dict[str, tuple[str, Json]]:
    number, strain = status(with_gone), f"@required_capacity_bytes_per_second / {ANY_CAPACITY}"
    risk = f"({number} + (clamp_max({per_link(strain)}, 9) / 10 or 0 * {number}))"
    mean_rate = "8 * rate(@offered_bytes_total[$__rate_interval])"
    return {
        "Status": (risk, {"mappings": shown_as(STATUSES), "custom.cellOptions": {"type": "color-text"}}),
        "Predicted loss": (per_link("@counted_loss_ratio"), RATIO_FIELD),
        "Target": (per_link("@counted_loss_target_ratio"), RATIO_FIELD),
        "Slowdown": (per_link("@predicted_slowdown_ratio"), {"decimals": 2, "noValue": "–"}),
        "Mean rate": (per_link(mean_rate), {"unit": "bps"}),
        "Required": (per_link(bits("required_capacity")), {"unit": "bps"}),
        "Capacity": (per_link(f"8 * {ANY_CAPACITY}"), {"unit": "bps"}),
        "Of capacity": (per_link(strain), {**STRAIN_FIELD, "custom.cellOptions": {"type": "color-text"}}),
    }


def add_worst_classes(board: Board, classes: str) -> None:
    """`classes` selects their info series. A class is another link than its shaper's."""
    own_scope, board.scope = board.scope, board.scope.partition(",")[0]
    columns = risk_columns(with_gone=False)
    held = {by: per_link(f'rate(@limited_seconds_total{{by="{by}"}}[10m])') for by in ("parent", "ceiling")}
    share = {"unit": "percentunit", "decimals": 0}
    columns = {"Held by parent": (held["parent"], {**share, "thresholds": steps("text", (0.05, "red")),
                                                   "custom.cellOptions": {"type": "color-text"}}),
               "At its ceiling": (held["ceiling"], share), **columns}
    rank = f"(1e5 * floor(100 * {held['parent']}) + 100 * floor(100 * {held['ceiling']}) + {columns['Status'][0]})"
    for title, by, color, about in [("Held by a parent", "parent", "red", "Classes that a full parent keeps from their ceiling."),
                                    ("At their ceiling", "ceiling", "yellow", "Classes that wait at their own ceiling for 5% of the time or more.")]:
        board.stat(title, about, f'sum(fluidmon_shaper_classes_limited{{{own_scope},by="{by}"}})',
                   {"thresholds": steps("text", (1, color)), "noValue": "no classes"}, width=12)
    in_use = f'({classes} unless on (instance, link) @caveat{{reason="idle"}})'
    worst = f"topk({LISTED_CLASSES}, {rank} and on (instance, link) {in_use})"
    page = {"title": "The daemon's page", "url": "http://${__data.fields.instance}/?link=${__data.fields.link:percentencode}"}
    board.table("Classes that suffer most", f"By the share of the last ten minutes for which they were held back. At most {LISTED_CLASSES}, and none that is idle.",
                {name: (f"{expr} and on (instance, link) {worst}", look) for name, (expr, look) in columns.items()},
                {"instance": {}, "link": {"links": [page]}}, empty="No class is in use, or shaper_classes is off.", height=6)
    board.scope = own_scope


def fleet() -> Json:
    board = Board(ALL_LINKS)
    for number, (_, text, color) in reversed(list(enumerate(STATUSES))):
        field = {"thresholds": steps("text", (1, color))}
        board.stat(text, "Links with this status.", f"sum({without_classes(status())} == bool {number})", field, width=5)
    daemons = f'up{{job="fluidmon",{ALL_LINKS}}} or up and on (job, instance) {seen_lately("@build_info")}'
    board.stat("Daemons down", "Daemons that do not answer.", f"sum(1 - ({daemons}))",
               {"thresholds": steps("text", (1, "red"))})

    url = ("/d/fluidmon-link?${datasource:queryparam}&var-instance=${__data.fields.instance:percentencode}"
           "&var-link=${__data.fields.link:percentencode}&${__url_time_range}")
    columns = risk_columns(with_gone=True)
    board.table("Links by risk", WORST_FIRST, {name: (without_classes(expr), look) for name, (expr, look) in columns.items()},
                {"instance": {}, "link": {"links": [{"title": "Detail", "url": url}]}})
    to_buy, capacity = per_link(bits("outlook_capacity_to_buy")), per_link(bits("bottleneck_capacity"))
    board.table("Upgrades due", "Links that miss their target within 13 weeks more than one time in ten. A link with too little history is not listed.", {
        "To buy, of capacity": (f"{to_buy} / {capacity}", {"unit": "percentunit", "decimals": 0}),
        "To buy": (to_buy, {"unit": "bps"}),
        "Earliest": (f"{per_link(due('earliest'))} and {to_buy}", DUE_FIELD),
        "Likely": (f"{per_link(due('likely'))} and {to_buy}", DUE_FIELD),
    }, {"instance": {}, "link": {"links": [{"title": "Detail", "url": url}]}}, empty="None is known to be due.", height=5)
    add_worst_classes(board, f"fluidmon_shaper_class_info{{{ALL_LINKS}}}")
    board.graph("Required of capacity", "The ten highest at each moment. Above 100%, a target is missed.",
                "percentunit", {"{{instance}} {{link}}": f"topk(10, {STRAIN})"})
    board.graph("Caveats", "How many links have each reason to trust their verdict less.", "none",
                {"{{reason}}": "count by (reason) (@caveat and on (instance, link) @source_up)"}, empty="none")

    board.row("Shared upstream links")
    unset = "unknown, or fleet.yml is not loaded"
    board.graph("Need of each upstream",
                "The sum of its links' effective bandwidths at its own buffer and target. It assumes that "
                "the links are independent, and is absent while one of them has no model.", "bps", {
        "{{upstream}} needs": "8 * upstream:fluidmon_effective_bandwidth_bytes_per_second:sum",
        "{{upstream}} has": "8 * fluidmon_upstream_capacity_bytes_per_second",
        "{{upstream}} mean rate": '8 * upstream_theta:fluidmon_bandwidth_curve_bytes_per_second:sum{theta="0"}',
    }, width=16, empty=unset)
    board.graph("Links that weaken the sum", "With a link missing there is no sum. With one untrusted it may be too low.", "none", {
        "{{upstream}} missing": "upstream:fluidmon_links_missing:count",
        "{{upstream}} untrusted": "upstream:fluidmon_links_untrusted:count",
    }, width=8, empty=unset)
    return board.finish("fluidmon-fleet", "fluidmon: fleet", [variable("instance", "Router", "fluidmon_build_info", many=True)])


def add_answers(board: Board) -> None:
    board.stat("Status", "OK only if the prediction meets the targets and nothing casts doubt on it.",
               status(), {"mappings": shown_as(STATUSES)})
    board.stat("Needs now", "The least capacity that meets the loss and slowdown targets.",
               bits("required_capacity"), {"unit": "bps"}, width=3)
    board.stat("Of its capacity", "Above 100%, a target is missed.", STRAIN, STRAIN_FIELD, width=3)
    board.stat("Next 13 weeks", "An upgrade is due if a week misses the target more than one time in ten.",
               numbered("outlook_status", "status", OUTLOOKS), {"mappings": shown_as(OUTLOOKS)})
    board.stat("To buy", "What each of the next 13 weeks fits in, nine times in ten. It is there while an upgrade is due.",
               bits("outlook_capacity_to_buy"), {"unit": "bps", "noValue": "none known"}, width=3)
    board.stat("By", "When the chance that some week has missed the target passes 10%.", due("earliest"), DUE_FIELD, width=3)
    page = {"title": "Contributors", "url": "http://${instance}/?link=${link:percentencode}#contributors"}
    board.stat("Who causes it", "The daemon's page names the addresses, if `contributors` is on.", "0 * @source_up",
               {"mappings": shown_as([("", "Open the page", "blue")]), "links": [page]})
    add_worst_classes(board, 'fluidmon_shaper_class_info{instance="$instance",parent="$link"}')


def add_verdict(board: Board) -> None:
    board.row("Loss and capacity")
    board.stat("Predicted loss", "The share of bytes that counts against the loss target. TCP's own drops are shown apart.",
               "@counted_loss_ratio", RATIO_FIELD, width=6)
    board.stat("Cause of loss", "Fast bursts yield to more buffer; slow swings and overload only to capacity.",
               numbered("loss_cause", "cause", CAUSES), {"mappings": shown_as(CAUSES), "noValue": "none known"}, width=6)
    board.stat("Required buffer", "The least that meets the loss target at the present capacity, if any does.",
               "@required_buffer_bytes", {"unit": "decbytes", "noValue": "none known"}, width=6)
    board.stat("Target likely missed from", "When the chance that some week has missed it passes 50%.",
               due("likely"), DUE_FIELD, width=6)
    board.graph("Loss", f"The kernel's is a share of packets, the others of bytes. {FLOOR}", "sci", {
        "predicted": on_log_axis("@counted_loss_ratio"),
        "TCP's own drops, {{source}}": on_log_axis("@congestion_loss_ratio"),
        "top of 90% interval": on_log_axis('@predicted_loss_interval_ratio{end="high"} unless ignoring (end) @responsive_traffic_ratio'),
        "replayed": on_log_axis(share_of("replayed_dropped_bytes", "offered_bytes")),
        "kernel": on_log_axis(share_of("kernel_dropped_packets", "offered_packets")),
        "target": "@counted_loss_target_ratio",
    }, limits=("target",), log=True)
    board.graph("Capacity", "The forecast covers the next window's need nine times in ten.", "bps", {
        "mean rate": "8 * rate(@offered_bytes_total[$__rate_interval])",
        "required": bits("required_capacity"),
        "forecast": bits("capacity_forecast"),
        "capacity": bits("bottleneck_capacity"),
    }, limits=("capacity",))


def add_tcp(board: Board) -> None:
    board.row("Responsive traffic, such as TCP")
    no_tcp = "unknown, or the senders do not back off"
    board.graph("Slowdown", "How many times longer transfers take than they would alone on this link.", "none", {
        "predicted": "@predicted_slowdown_ratio",
        "target": "@slowdown_target_ratio and @predicted_slowdown_ratio",
    }, limits=("target",), empty=no_tcp)
    board.graph("Traffic that backs off", "Its share of the bytes, and the share of packets that the queue marks with ECN.",
                "percentunit", {
        "backs off": "@responsive_traffic_ratio",
        "marked": share_of("kernel_marked_packets", "offered_packets"),
    }, empty=no_tcp)
    board.graph("A call's wait", "The longest that 99% of its packets wait: in this queue, and if it were fq_codel.", "s",
                {"{{queue}}": "@call_delay_seconds"}, empty=no_tcp)
    board.graph("A call's loss", "The share of its packets that are lost: in this queue, and if it were fq_codel.",
                "percentunit", {"{{queue}}": "@call_loss_ratio"}, empty=no_tcp)


def add_outlook(board: Board) -> None:
    board.row("Weeks ahead")
    board.graph("Need in the coming weeks", "The capacity that meets the target over each horizon, nine times in ten.", "bps", {
        "{{horizon}}": bits("outlook_required_capacity") + '{estimate="high"}',
        "capacity": bits("bottleneck_capacity"),
    }, limits=("capacity",), width=24)


def add_trust(board: Board) -> None:
    board.row("Trust")
    board.timeline("Caveats", "Reasons to trust the verdict less. The daemon's page gives the remedies.",
                   {"{{reason}}": "@caveat"}, [])
    board.timeline("Status over time", "A gap means that the link was not there.", {"status": status()}, shown_as(STATUSES))
    board.graph("Overflow probability", f"The model's chance that an unlimited queue exceeds the buffer, between its bounds. {FLOOR}",
                "sci", {"{{bound}}": on_log_axis("@overflow_probability")}, log=True, width=8)
    board.graph("Effective bandwidth", "A bound on the required capacity, which adds over links. It can be far above it.", "bps",
                {"effective bandwidth": bits("effective_bandwidth"), "required": bits("required_capacity")}, width=8)
    board.graph("Fit", "The model's need over the replay's should be near 100%, and the forecast's coverage near 90%.",
                "percentunit", {"model over replay": "@model_error_ratio", "forecast coverage": "@forecast_coverage_ratio"},
                width=8)


def add_bursts(board: Board) -> None:
    def spread(name: str, factor: str = "") -> dict[str, str]:
        return {
            "{{percentile}}%": f'{factor}@{name}{{percentile=~"50|99"}}',
            "peak": f"{factor}max_over_time(@peak_{name}[$__rate_interval])",
        }

    board.row("Bursts and delay")
    board.graph("Rate, slot by slot", "Percentiles of the last window, and the peak held for two minutes.", "bps",
                {**spread("slot_rate_bytes_per_second", "8 * "), "capacity": bits("capacity")}, limits=("capacity",))
    board.graph("Burst size", "The bytes in each run of slots above the capacity.", "decbytes",
                {**spread("burst_size_bytes"), "buffer": "@buffer_bytes"}, limits=("buffer",))
    board.graph("Queueing delay", "The wait in the shadow queue.", "s",
                {**spread("queueing_delay_seconds"), "target": "@delay_target_seconds"}, limits=("target",))
    board.graph("Late traffic", f"The share of bytes that wait longer than the delay target. {FLOOR}", "sci", {
        "predicted": on_log_axis("@predicted_late_ratio", "late"),
        "replayed": on_log_axis("@replayed_late_ratio", "late"),
        "target": "@late_target_ratio",
    }, limits=("target",), log=True, empty="unknown, or no delay_target is set")


def add_planning(board: Board) -> None:
    board.row("Traffic classes and planning")
    no_classes = "unknown, or no classes are set"
    board.graph("Mean rate by class", "What each class offers.", "bps", {"{{class}}": bits("class_mean_rate")}, empty=no_classes)
    board.graph("Need by class", "Each class's effective bandwidth, and what it would require on a link of its own.", "bps", {
        "{{class}} effective": bits("class_effective_bandwidth"),
        "{{class}} alone": bits("class_required_capacity"),
    }, empty=no_classes)
    board.graph("Admissible flows", "How many more flows of each profile fit within the targets.", "none", {
        "{{profile}}": "@admissible_flows and @admission_trusted == 1",
        "{{profile}} (not trusted)": "@admissible_flows and @admission_trusted == 0",
    }, empty="unknown, or admit is not set")
    board.graph("What if", "The capacity required with more traffic.", "bps", {
        "{{change}} × {{factor}}": bits("what_if_required_capacity"),
        "capacity": bits("bottleneck_capacity"),
    }, limits=("capacity",))


def link() -> Json:
    board = Board(ONE_LINK)
    for add in (add_answers, add_verdict, add_tcp, add_outlook, add_trust, add_bursts, add_planning):
        add(board)
    return board.finish("fluidmon-link", "fluidmon: link", [
        variable("instance", "Router", "fluidmon_build_info"),
        variable("link", "Link", 'fluidmon_source_up{instance="$instance"}'),
    ])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, dashboard in {"fleet": fleet(), "link": link()}.items():
        text = json.dumps(dashboard, indent=2, ensure_ascii=False)
        Path(sys.argv[1], f"{name}.json").write_text(text + "\n", encoding="utf-8")

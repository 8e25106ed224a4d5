"""A backtest as one HTML file that needs nothing else."""

from html import escape
from importlib.resources import files

from marginwire_models.validation.backtest import Record
from marginwire_streams.calibration import summary
from marginwire_streams.calibration.backtesting import WHOLE, Findings
from marginwire_streams.calibration.chart import chart
from marginwire_streams.calibration.summary import Rows, amount, percent

MAX_CHARTED = 12
LEGEND = (
    '<p class="legend"><span class="margin">margin</span><span class="var">plain VaR</span>'
    '<span class="loss">loss that followed</span><span class="over">exceedance</span></p>'
)


def as_page(findings: Findings) -> str:
    whole, target = findings.coverage[WHOLE], findings.settings.confidence
    charted = findings.records
    if len(charted) > MAX_CHARTED:
        charted = sorted(charted, key=lambda each: whole[each.book.name].coverage)[:MAX_CHARTED]
    missed = sum(each.coverage < target for each in whole.values())
    verdict = f"{missed} of {len(whole)} books missed" if missed else "Every book reached"
    body = [
        f"<h1>Margin backtest</h1><p class='lead'>{verdict} {target * 100:g}% coverage over the whole period.</p>",
        f"<p class='quiet'>{escape(summary.settings_line(findings))}</p>",
        f"<p class='quiet'>Charts show the {MAX_CHARTED} least covered.</p>" if len(whole) > MAX_CHARTED else "",
        f"<div class='cards'>{''.join(_card(findings, each) for each in charted)}</div>",
        _table("Coverage", summary.coverage_rows(findings), labels=2),
        _table("Cost and stability", summary.margin_rows(findings), labels=2),
        _table("With and without offsets", summary.offset_rows(findings), labels=2),
        *(_charts(findings, each) for each in charted),
        _table("Each underlying alone", summary.underlying_rows(findings), labels=1),
        _list("Method", findings.notes),
        _list("Warnings", findings.warnings),
    ]
    style = files("marginwire_streams.calibration").joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Margin backtest</title><style>{style}</style></head><body><main>{''.join(body)}</main></body></html>\n"
    )


def _card(findings: Findings, record: Record) -> str:
    result = findings.coverage[WHOLE][record.book.name]
    return (
        f"<div class='card'><h3>{escape(record.book.name)}</h3><b>{percent(result.coverage, 2)}</b>"
        f"{_cell(result.traffic_light)}<p>exceeded on {result.exceedances} of {result.days:,} days<br>"
        f"average margin {amount(result.average_margin)} {escape(record.book.currency)}<br>"
        f"plain VaR {amount(result.average_var) or 'not known'}</p></div>"
    )


def _charts(findings: Findings, record: Record) -> str:
    name = record.book.name
    named = {key: dates for key, dates in findings.periods.items() if key != WHOLE and name in findings.coverage[key]}
    details = "".join(
        f"<figure><figcaption>{escape(key)}</figcaption>{chart(record, dates, 520, 200, [])}</figure>"
        for key, dates in named.items()
    )
    return (
        f"<section><h2>{escape(name)} <small>{escape(record.book.currency)}</small></h2>{LEGEND}"
        f"{chart(record, findings.periods[WHOLE], 1060, 260, list(named.values()))}"
        f"<div class='details'>{details}</div></section>"
    )


def _cell(text: str) -> str:
    return f"<span class='light {text}'>{text}</span>" if text in ("green", "yellow", "red") else escape(text)


def _table(title: str, rows: Rows, labels: int) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
    body = "".join(
        "<tr>"
        + "".join(f"<td>{(escape if at < labels else _cell)(cell)}</td>" for at, cell in enumerate(row))
        + "</tr>"
        for row in rows[1:]
    )
    return (
        f"<section><h2>{title}</h2><div class='scroll'><table class='labels-{labels}'>"
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div></section>"
    )


def _list(title: str, items: list[str]) -> str:
    lines = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<section><h2>{title}</h2><ul>{lines}</ul></section>" if items else ""

"""Whose a report's sides are."""

from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.formats.fix.options import Options
from marginwire_streams.formats.fix.report import Party, Report, Side, Tag

_EXECUTING_FIRM, _CLEARING_FIRM = "1", "4"
_ACCOUNTS = ("24", "38", "83")  # the customer's, the position's and the clearing account
_WORLDWIDE = ("B", "G", "N")  # a BIC, MIC or LEI, which stands beside the venue's own code

Owner = tuple[str, str]  # member, account


def our_sides(report: Report) -> list[Side]:
    """Beside a side that names its account, one with no account and no clearing firm is the counterparty."""
    if len(report.sides) == 1:
        return report.sides
    if not any(map(_account, report.sides)):
        raise InvalidEvent(f"no side has an {Tag.Account.label}, so it is not known whose each is")
    return [side for side in report.sides if _account(side) or _party(side.parties, _CLEARING_FIRM)]


def owner_of(report: Report, side: Side, options: Options) -> Owner:
    member = _party(side.parties, _CLEARING_FIRM) or _party(report.parties, _CLEARING_FIRM)
    member = (
        member
        or options.member
        or (report.fields | side.fields).get(Tag.ClearingFirm)
        or _party(side.parties, _EXECUTING_FIRM)
    )
    account = _account(side)
    if not account and len(report.sides) == 1:
        account = _account(Side(report.fields, report.parties)) or options.account
    if not member:
        raise InvalidEvent("no party has PartyRole (452) 4 or 1; give --set member=ID, or a `member` header on Kafka")
    if not account:
        raise InvalidEvent(f"{Tag.Account.label} is required; give --set account=ID, or an `account` header on Kafka")
    return member, account


def _account(side: Side) -> str | None:
    named = (_party(side.parties, role) for role in _ACCOUNTS)
    return side.fields.get(Tag.Account) or next(filter(None, named), None) or side.fields.get(Tag.ClearingAccount)


def _party(parties: list[Party], role: str) -> str | None:
    own = [each for each in parties if each.role == role]
    names = {each.id for each in own if each.source not in _WORLDWIDE} or {each.id for each in own}
    if len(names) > 1:
        raise InvalidEvent(f"several parties have PartyRole (452) {role}")
    return names.pop() if names else None

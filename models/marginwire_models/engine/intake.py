"""One journal entry at a time: applied, held or rejected."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, get_args

from msgspec.structs import replace

from marginwire_models.book.desk_record import Action
from marginwire_models.book.held import Held, Need, NotYetKnown, held_class
from marginwire_models.clearing import trade_aliases
from marginwire_models.clearing.delistings import apply_delisting
from marginwire_models.clearing.exercises import book_exercise
from marginwire_models.clearing.opening_positions import set_position
from marginwire_models.engine import (
    actions,
    amendments,
    balances,
    desk_notes,
    omissions,
    payments,
    reference,
    timeline,
    unusual,
)
from marginwire_models.engine.announced import Announced
from marginwire_models.engine.plain import SHORT_WAYS
from marginwire_models.engine.plain_runs import book_run, long_runs
from marginwire_models.engine.rejects import reject
from marginwire_models.engine.renames import rename
from marginwire_models.market.faults import FaultIn
from marginwire_models.market.rates import take_curve, take_fx
from marginwire_models.market.series import Kind
from marginwire_models.otc import close as otc_close
from marginwire_models.otc import submissions
from marginwire_models.otc.holidays import take_calendar
from marginwire_models.otc.late import take_fixing
from marginwire_models.otc.state import State
from marginwire_models.otc.terminations import terminate
from marginwire_schemas import inputs
from marginwire_schemas.codec import InvalidEvent, decode, decode_plain
from marginwire_schemas.fields import EARLIEST, SURELY_AFTER, SURELY_BEFORE
from marginwire_schemas.inputs import Input, member_of
from marginwire_schemas.inputs.amendments import AMENDMENTS
from marginwire_schemas.journal import Entry
from marginwire_schemas.outputs import Notice

MAX_REPORTED_FIELDS = 1000
_UNTIL_KNOWN = "the event is applied when it arrives"
_UNTIL = {
    "position": "the exercise counts if that changes before the close",
    "swap": "the termination counts if it comes before the close",
}

_NOT_AS_THEY_COME = {
    *get_args(inputs.CorporateAction),
    inputs.OffsetGroup,
    inputs.ConcentrationLimit,
    inputs.StressScenario,
}
_KEEP_NAME = (inputs.Acknowledgement, inputs.DeliveryProof)

# A handler raises before it changes anything. It returns what it has made known, for the events that wait on that.
HANDLERS: dict[type[Input], Callable[[State, Any], Iterable[Need] | None]] = {
    **dict.fromkeys(AMENDMENTS, amendments.define),
    **dict.fromkeys(AMENDMENTS.values(), amendments.amend),
    inputs.Lambda: lambda state, event: state.accounts.set_lambda(event),
    inputs.ValidationFailed: reference.notice_failed_validation,
    inputs.Trade: trade_aliases.book_trade,
    inputs.Position: set_position,
    inputs.Price: reference.set_price,
    inputs.Fx: lambda state, event: take_fx(state.market, event),
    inputs.Curve: lambda state, event: take_curve(state.market, event),
    inputs.Collateral: balances.set_collateral,
    inputs.Deposit: balances.take_deposit,
    inputs.WithdrawalRequest: balances.decide_withdrawal,
    inputs.Acknowledgement: desk_notes.acknowledge,
    inputs.DeliveryProof: desk_notes.record_proof,
    inputs.StressScenario: desk_notes.store_scenario,
    inputs.OffsetGroup: reference.set_offset_group,
    inputs.Payment: payments.take_payment,
    inputs.ConcentrationLimit: lambda state, event: state.concentration.set_limit(event),
    inputs.Exercise: book_exercise,
    inputs.FinalPrice: reference.set_final_price,
    inputs.ScaleDownRequest: reference.request_scale_down,
    inputs.SettlementPrice: reference.set_settlement_price,
    inputs.Split: amendments.split,
    inputs.Adjustment: amendments.split,
    inputs.Rename: rename,
    inputs.Delisting: apply_delisting,
    inputs.Calendar: take_calendar,
    inputs.OtcTermination: terminate,
    inputs.EndOfDay: timeline.end_of_day,
    inputs.OtcTrade: submissions.submit,
    inputs.OtcWithdrawal: submissions.withdraw,
    inputs.OtcValuation: otc_close.take_valuation,
    inputs.Fixing: take_fixing,
    inputs.CurveScenarios: reference.set_curve_scenarios,
    inputs.Clock: lambda state, event: None,
}


class Faulty(Entry):
    """Stands in for an entry that a bug struck on. Its `refusal` is the exception's type."""


class Intake:
    def __init__(self, state: State) -> None:
        self.reported_fields: set[str] = set()
        self.announced = Announced(state)
        self._state = state

    def accept_all(self, entries: list[Entry]) -> None:
        events, taken = decode_plain([each.raw for each in entries]), 0
        for run in long_runs(entries, events):
            self._accept_each(entries[taken : run.start], events[taken : run.start])
            taken = run.start + (0 if self._state.set_aside.omissions else book_run(self._state, events[run]))
        self._accept_each(entries[taken:], events[taken:])

    def _accept_each(self, entries: list[Entry], events: list[Input | None]) -> None:
        state, set_aside = self._state, self._state.set_aside
        for entry, event in zip(entries, events, strict=True):
            if not (
                event and entry.refusal is None and SURELY_AFTER < (time := event.time.timestamp()) < SURELY_BEFORE
            ):
                self.accept(entry)
                continue
            short_way = SHORT_WAYS.get(type(event)) if event.sent_by is None and not set_aside.omissions else None
            if not (short_way and short_way(state, event, time)):
                self._take(entry, event)

    def accept(self, entry: Entry) -> None:
        try:
            if entry.refusal is not None:
                if isinstance(entry, Faulty):
                    return self._set_aside(entry, entry.refusal)
                raise InvalidEvent(entry.refusal)
            event, unknown = decode(entry.raw)
        except InvalidEvent as error:
            self._report(entry, None, "rejected", str(error))
            return None
        if unknown:
            self._report_unknown(entry, event, unknown)
        return self._take(entry, event)

    def _take(self, entry: Entry, event: Input) -> None:
        is_action = event.sent_by is not None or type(event) is inputs.ScaleDownRequest
        if made_known := self._act(entry, event) if is_action else self._apply(entry, event, was_held=False):
            self._follow(made_known)

    def apply_announced(self) -> None:
        while due := self.announced.take_due():
            self._follow(self._apply(due.entry, due.to_apply, was_held=False, was_kept=True) or ())

    def _follow(self, made_known: Iterable[Need]) -> None:
        """Prices go last and in order, so that a volatility is implied against the prices that it was quoted with."""
        for held in sorted(self._release(made_known), key=self._price_order):
            self._apply_held(held)

    def _act(self, entry: Entry, event: Input) -> Iterable[Need] | None:
        state = self._state
        action = actions.action_of(state, entry.raw, event)
        if actions.has_waited(actions.logged(state, entry.raw, event)) or balances.is_repeated(state, event):
            return None
        try:
            if isinstance(event, inputs.Approval):
                return self._decide(entry, event)
            if actions.must_wait(state, event):
                actions.put_off(state, action, event)
                return None
        except InvalidEvent as error:
            self._report(entry, event, "rejected", str(error))
            return None
        return self._carry_out(action, entry, event) if event.sent_by else self._apply(entry, event, was_held=False)

    def _decide(self, entry: Entry, approval: inputs.Approval) -> Iterable[Need] | None:
        if (action := actions.decide(self._state, approval)) is None:
            return None
        raw = actions.as_approved(action, approval)
        return self._carry_out(action, replace(entry, raw=raw), decode(raw)[0])

    def _carry_out(self, action: Action, entry: Entry, event: Input) -> Iterable[Need] | None:
        published = self._state.outbox.undrained
        before, made_known = len(published), self._apply(entry, event, was_held=False)
        actions.note_outcome(self._state, action, published[before:])
        return made_known

    def set_held_aside(self, name: str, fault: str) -> None:
        for held in [each for each in self._state.held if _name(each.entry) == name]:
            self._state.held.remove(held)
            self._set_aside(held.entry, fault)
        for due in [each for each in self.announced.waiting if _name(each.entry) == name]:
            self.announced.waiting.remove(due)
            self._set_aside(due.entry, fault)

    def _set_aside(self, entry: Entry, fault: str) -> None:
        """Each shard that meets the fault reports it: the others may have applied the event."""
        try:
            event = decode(entry.raw)[0]
        except Exception:  # the fault lies in reading it, so it may concern anybody
            event = inputs.Clock(EARLIEST)
        reject(self._state, entry, event, "rejected", f"set aside after a fault in marginwire ({fault}); send it again")
        omissions.set_event_aside(self._state, event, entry.source(), fault)

    def _apply(self, entry: Entry, event: Input, *, was_held: bool, was_kept: bool = False) -> Iterable[Need] | None:
        state, made_known, was_applied, refusal = self._state, None, False, None
        sent = event = unsigned(event)
        kind = type(event)
        if state.market.names.meanings:
            event = state.market.names.brought_up(event)
        try:
            if kind in _NOT_AS_THEY_COME:
                if isinstance(sent, inputs.CorporateAction) and not (was_kept or was_held):
                    if (due := self.announced.due_now(entry, sent)) is None:
                        return None
                    event = state.market.names.brought_up(due)
                if getattr(event, "changes_only", None):
                    event = actions.with_the_rest_as_it_stands(state, event)
            doubt = check(state, event) if (check := unusual.CHECKS.get(kind)) else None
            made_known, was_applied = HANDLERS[kind](state, event), True
            if doubt and self._is_ours_to_report(event):
                member, message = member_of(event), f"{doubt}; it counts until it is corrected"
                state.outbox.publish(Notice(member, "unusual_input", "warning", message, entry.source()))
        except NotYetKnown as missing:
            made_known = self._hold(entry, sent, missing, was_held=was_held)
        except InvalidEvent as error:
            self._report(entry, event, "rejected", refusal := str(error))
        except Exception as error:
            if was_held or was_kept:  # the event that released it is not to blame
                raise FaultIn("held", _name(entry)) from error
            raise
        state.tell_suspicions()
        if state.set_aside.omissions:
            omissions.note_handled(state, event, was_applied=was_applied, refusal=refusal)
        return made_known

    def _release(self, made_known: Iterable[Need]) -> list[Held]:
        """Apply what waited for these, and what waited for that in turn, all but the prices, which are returned."""
        prices = []
        for need in made_known:
            for held in self._state.held.release(need):
                if isinstance(held.event, inputs.Price):
                    prices.append(held)
                else:
                    prices += self._release(self._apply_held(held) or ())
        return prices

    def _apply_held(self, held: Held) -> Iterable[Need] | None:
        state, published = self._state, self._state.outbox.undrained
        before, made_known = len(published), self._apply(held.entry, held.event, was_held=True)
        if state.desk.actions and (action := actions.logged(state, held.entry.raw, held.event)):
            actions.note_outcome(state, action, published[before:])
        return made_known

    def _price_order(self, held: Held) -> tuple[float, bool, bool]:
        """By time; at one time, underlyings, then futures, then options."""
        series = self._state.market.instruments.get(held.need[-1])
        return held.event.time.timestamp(), series is not None, series is not None and series.kind == Kind.OPTION

    def _hold(self, entry: Entry, event: Input, missing: NotYetKnown, *, was_held: bool) -> Iterable[Need]:
        state, kind = self._state, held_class(event)
        if earlier := state.held.repeated_by(event, missing.need):
            if isinstance(event, inputs.Trade) or event.time < earlier.event.time:
                return ()
            state.held.remove(earlier)  # the repeat goes last, so that it still replaces what came in between
        elif not was_held and (count := state.held.count_like(event)) >= state.market.house.held_limit:
            full = f"{count} {kind} events are held already, which is the house's `held_limit`"
            self._report(entry, event, "rejected", f"{missing}, and {full}; send it again when that is known")
            return ()
        account = state.accounts.slots.get((getattr(event, "member", ""), getattr(event, "account", "")))
        state.held.add(Held(entry, event, missing.need, account))
        made_known = missing.when_held() if missing.when_held else None
        if was_held:
            return ()
        self._report(entry, event, "held", f"{missing}; {_UNTIL.get(missing.need[0], _UNTIL_KNOWN)}")
        return made_known or ()

    def _is_ours_to_report(self, event: Input | None) -> bool:
        return event is None or member_of(event) is not None or self._state.outbox.speaks_for_house

    def _report(self, entry: Entry, event: Input | None, status: Literal["rejected", "held"], reason: str) -> None:
        if self._is_ours_to_report(event):
            reject(self._state, entry, event, status, reason)

    def _report_unknown(self, entry: Entry, event: Input, unknown: tuple[str, ...]) -> None:
        tag, member = type(event).__struct_config__.tag, member_of(event)
        for field in unknown if self._is_ours_to_report(event) else ():
            if f"{tag}.{field}" not in self.reported_fields and len(self.reported_fields) < MAX_REPORTED_FIELDS:
                self.reported_fields.add(f"{tag}.{field}")
                message = f"`{field}` is not a field of `{tag}` and is left out; this is reported once"
                self._state.outbox.publish(Notice(member, "unknown_field", "warning", message, entry.source()))


def unsigned(event: Input) -> Input:
    """Who sent a definition is no part of it."""
    return event if event.sent_by is None or type(event) in _KEEP_NAME else replace(event, sent_by=None)


def _name(entry: Entry) -> str:
    return repr((entry.origin, entry.partition, entry.offset, entry.raw))

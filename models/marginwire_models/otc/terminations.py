"""An `otc_termination` event. Its fee takes the place of the value that ends, which the next close takes back."""

from msgspec.structs import replace

from marginwire_models.book.held import NotYetKnown
from marginwire_models.book.trade_memory import digest
from marginwire_models.clearing.lots import own_time
from marginwire_models.clearing.window import require_in_window, tell_if_before_upgrade
from marginwire_models.numerics.money import decimals_of, plain_number, rounded
from marginwire_models.otc.portfolio import Cleared, Termination
from marginwire_models.otc.restatement import follow_terminations, restate
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import OtcTermination

MOST_TERMINATIONS = 1000  # of one trade


def terminate(state: State, event: OtcTermination) -> None:
    """It dates from the earliest of its versions, and has the terms of the highest revision."""
    slot, name = state.account_slot(event.member, event.account), event.termination_id
    cleared = _named_by(state, slot, event)
    held, time = cleared.terminations.get(name), own_time(state, min(event.time.timestamp(), state.clock))
    fee = rounded(event.fee * 10 ** decimals_of(cleared.trade.currency))
    new = Termination(time, state.market.calendar.day_of(time).toordinal(), event.notional, fee, event.revision)
    if held:
        if held.revision == new.revision and (held.notional, held.fee) != (new.notional, new.fee):
            raise InvalidEvent(
                f"`termination_id` {name} is already booked with other content; a correction needs a higher `revision`"
            )
        time, day = min(held[:2], new[:2])
        if (new := max(held, new, key=lambda each: each.revision)._replace(time=time, day=day)) == held:
            return
    require_in_window(state, time, f"`termination_id` {name}" if held else "`time`")
    require_enough(replace(cleared, terminations=cleared.terminations | {name: new}))
    is_late = time <= state.days.closed_at
    if not (held or is_late or (cleared.unpaid["pay"] > new.day).any()):
        raise InvalidEvent(f"`trade_id` {event.trade_id} has no payments left to end")
    cleared.terminations = cleared.terminations | {name: new}
    if is_late:
        tell_if_before_upgrade(state, time, f"termination {name}", event.member)
        reason = f"termination {name} of trade {event.trade_id} {'was corrected' if held else 'came late'}"
        restate(state, state.otc.book(cleared.trade.currency), [(slot, cleared)], reason)
    else:
        follow_terminations(state, slot, cleared)


def _named_by(state: State, slot: int, event: OtcTermination) -> Cleared:
    name = event.trade_id
    if cleared := state.otc.ever_cleared(slot, name):
        return cleared
    if (slot, name) in state.otc.pending:
        raise InvalidEvent(f"`trade_id` {name} is not novated yet; an `otc_withdrawal` takes it back")
    if state.trades.find(*digest(event.member, event.account, name)) >= 0:
        raise InvalidEvent(f"`trade_id` {name} is not an OTC trade; a `trade` event cancels it")
    if state.trades.find(*digest(event.member, event.account, name, kind="otc")) >= 0:
        raise InvalidEvent(f"`trade_id` {name} was rejected or withdrawn, or has ended")
    raise NotYetKnown("trade_id", ("swap", event.member, event.account, name))


def require_enough(cleared: Cleared) -> None:
    if len(cleared.terminations) > MOST_TERMINATIONS:
        raise InvalidEvent(f"`trade_id` {cleared.trade.trade_id} has {MOST_TERMINATIONS} terminations already")
    before = cleared.trade.notional
    for _, left in cleared.notional_left():
        if left < 0:
            name = cleared.trade.trade_id
            raise InvalidEvent(
                f"`notional` would end more of trade {name} than the {plain_number(before)} that is left"
            )
        before = left

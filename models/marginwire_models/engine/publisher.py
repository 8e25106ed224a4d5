"""`requirement` and `cover` events for what has changed, thinned where the journal says so."""

import math

import numpy as np

from marginwire_models.book.figures import FIGURES, INCOMPLETE, OFFSET_CREDIT
from marginwire_models.engine.warnings import account_warnings
from marginwire_models.margin.calls import is_complete
from marginwire_models.numerics.arrays import Floats, Slots, SlotSet, Table, add_slot, take_slots, with_room
from marginwire_models.numerics.compiled import kernel
from marginwire_models.numerics.money import money_texts, to_minor
from marginwire_models.otc.state import State
from marginwire_schemas.outputs import Cover, Notice, Requirement

THINNING_SECONDS = 1.0
LEAST_BUDGET = 100
COVER_FIGURES = ("requirement", "collateral", "incomplete", "signature")
_NEVER = np.iinfo(np.int64).min


class Changes:
    """Which rows of a table of figures differ from what was last published, oldest change first."""

    def __init__(self, columns: int) -> None:
        self.published: Table = np.zeros((0, columns), np.int64)
        self.published_at: Floats = np.zeros(0)
        self.waiting = SlotSet()

    def allow(self, rows: int) -> None:
        known = len(self.published)
        if rows > known:
            self.published, self.published_at = with_room(self.published, rows), with_room(self.published_at, rows)
            self.published[known:, 0] = _NEVER
            self.waiting.allow(len(self.published))

    def forget(self, slot: int) -> None:
        """Have the row published again, although its figures may be the same."""
        self.allow(slot + 1)
        self.published[slot, 0] = _NEVER

    def take(self, figures: Table, recomputed: Slots, clock: float, pause: float, budget: int) -> Slots:
        self.allow(len(figures))
        return _take(figures, recomputed, self.published, self.published_at, self.waiting.array, clock, pause, budget)


@kernel
def _take(
    figures: Table,
    recomputed: Slots,
    published: Table,
    at: Floats,
    waiting: Slots,
    now: float,
    pause: float,
    budget: int,
) -> Slots:
    for slot in recomputed:
        if _differs(figures, published, slot):
            add_slot(waiting, slot)
    candidates, count = take_slots(waiting), 0
    for slot in candidates:
        if count == budget or now - at[slot] < pause:
            add_slot(waiting, slot)
        elif _differs(figures, published, slot):
            for column in range(figures.shape[1]):
                published[slot, column] = figures[slot, column]
            at[slot], candidates[count] = now, slot
            count += 1
    return candidates[:count]


@kernel
def _differs(figures: Table, published: Table, slot: int) -> bool:
    differs = False
    for column in range(figures.shape[1]):
        differs |= figures[slot, column] != published[slot, column]
    return differs


@kernel
def _fill_covers(margins: Table, which: Slots, covers: Table) -> None:
    for slot in which:
        account = margins[slot]
        covers[slot, 0] = account["requirement"]
        covers[slot, 1] = to_minor(account["collateral"], account["fine_per_minor"])
        covers[slot, 2] = not is_complete(account)
        covers[slot, 3] = account["signature"] + account["currency"] * (1 << 40)


class Publisher:
    def __init__(self, state: State, *, quiet: bool = False) -> None:
        self.quiet = quiet
        self.incomplete: set[int] = set()  # as last published
        self.requirements = Changes(len(FIGURES))
        self.covers = Changes(len(COVER_FIGURES))
        self.cover_figures: Table = np.zeros((0, len(COVER_FIGURES)), np.int64)
        self.last_clock = 0.0
        self._state = state
        self._warnings: dict[int, tuple[int, list[str]]] = {}

    def forget_all(self) -> None:
        """Have every figure published again."""
        for changes in (self.requirements, self.covers):
            changes.published[:, 0] = _NEVER

    def note_covers(self, margin_slots: Slots) -> None:
        margins = self._state.accounts.margin_table
        self.cover_figures = with_room(self.cover_figures, len(margins))
        _fill_covers(margins, margin_slots, self.cover_figures)

    def publish(self, slots: Slots, margin_slots: Slots, *, thinned: bool) -> None:
        state, accounts = self._state, self._state.accounts
        pause, budget = 0.0, -1
        if thinned:
            # Spread over the second, so that a market-wide move does not put every account into one step.
            share = min(state.clock - self.last_clock, THINNING_SECONDS) / THINNING_SECONDS
            pause, budget = THINNING_SECONDS, max(LEAST_BUDGET, math.ceil(share * len(accounts.definitions)))
        self.last_clock = state.clock
        while accounts.redefined:
            slot = accounts.redefined.pop()
            self.requirements.forget(slot)
            self._warnings.pop(slot, None)  # they may name its currency
        self.note_covers(margin_slots)
        due = self.requirements.take(accounts.figures, slots, state.clock, pause, budget)
        covers_due = self.covers.take(self.cover_figures, margin_slots, state.clock, pause, budget)
        incomplete = accounts.figures[due, INCOMPLETE]
        if self.quiet:
            state.outbox.sequence += len(due) + len(covers_due)
        else:
            state.outbox.publish_all(self.requirements_of(due))
            state.outbox.publish_all(self.covers_of(covers_due))
        if self.incomplete or incomplete.any():
            for slot, is_incomplete in zip(due.tolist(), incomplete.tolist(), strict=True):
                if is_incomplete != (slot in self.incomplete):
                    self._notice_completeness(slot)

    def _notice_completeness(self, slot: int) -> None:
        """Alerts are raised from these: the `requirements` topic is far too busy to watch for them."""
        account = self._state.accounts.definitions[slot]
        if slot in self.incomplete:
            self.incomplete.remove(slot)
            notice = Notice(account.member, "complete", "info", f"account {account.account} is complete again")
        else:
            self.incomplete.add(slot)
            why = "; ".join(account_warnings(self._state, slot)[:3])
            notice = Notice(
                account.member,
                "incomplete",
                "warning",
                f"the margin of account {account.account} may be too low: {why}",
            )
        notice.account = account.account
        self._state.outbox.publish(notice)

    def requirements_of(self, slots: Slots) -> list[Requirement]:
        if not len(slots):
            return []
        accounts, figures = self._state.accounts, self._state.accounts.figures[slots]
        texts = iter(money_texts(figures[:, :INCOMPLETE].copy(), accounts.table["fine_per_minor"][slots]))
        events = []
        for slot, (incomplete, signature), amounts, credit, fx_im in zip(
            slots.tolist(),
            figures[:, INCOMPLETE:].tolist(),
            zip(*[texts] * OFFSET_CREDIT, strict=True),
            *(texts, texts),
            strict=True,
        ):
            account, warnings = accounts.definitions[slot], self._account_warnings(slot, signature) if signature else []
            names = account.member, account.account, account.margin_account or account.account, account.currency
            events.append(Requirement(*names, *amounts, not incomplete, warnings, credit, fx_im))  # type: ignore[call-arg,arg-type]
        return events

    def _account_warnings(self, slot: int, signature: int) -> list[str]:
        known = self._warnings.get(slot)
        if known is None or known[0] != signature:
            known = self._warnings[slot] = signature, account_warnings(self._state, slot)
        return known[1]

    def current_cover(self, slot: int) -> Cover:
        self.note_covers(slots := np.array([slot]))
        return self.covers_of(slots)[0]

    def covers_of(self, slots: Slots) -> list[Cover]:
        if not len(slots):
            return []
        accounts, figures, margins = self._state.accounts, self.cover_figures[slots], self._state.accounts.margin_table
        is_incomplete = figures[:, 2].tolist()
        figures[:, 2] = figures[:, 1] - figures[:, 0]  # the excess
        texts, events = iter(money_texts(figures[:, :3].copy(), margins["fine_per_minor"][slots])), []
        for slot, incomplete, signature, *amounts in zip(
            slots.tolist(), is_incomplete, margins["signature"][slots].tolist(), texts, texts, texts, strict=True
        ):
            account, warnings = (
                accounts.margin_accounts[slot],
                self._state.collateral.warnings(slot) if signature else [],
            )
            events.append(Cover(account.member, account.id, account.currency, *amounts, not incomplete, warnings))  # type: ignore[call-arg,arg-type]
        return events

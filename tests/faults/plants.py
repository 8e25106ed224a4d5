"""Mistakes to plant in a running service. Each replaces a part of it."""

import sys
import time


def shards_differ_in_order():
    """As with two sequencers at work: the odd shards get each close only after some later prices."""
    from marginwire_streams.sequencer import sequencer

    split, delayed = sequencer.split_by_shard, {}

    def split_unevenly(steps, shards, latest):
        journals = split(steps, shards, latest)
        for shard in range(1, shards, 2):
            closes = delayed.pop(shard, [])
            for step in journals[shard]:
                delayed.setdefault(shard, []).extend(each for each in step.entries if b"end_of_day" in each.raw)
                step.entries = [each for each in step.entries if b"end_of_day" not in each.raw]
            journals[shard][-1].entries += closes
        return journals

    sequencer.split_by_shard = split_unevenly


def clock_ignores_the_input():
    """The wall clock's time goes into the journal, however much is still unread."""
    from marginwire_streams.sequencer import sequencer

    steps_of = sequencer.wall_clock_steps
    sequencer.wall_clock_steps = lambda arrivals, _: steps_of(
        [(time.time(), each) for _, each in arrivals], time.time()
    )


def commands_overtake_the_backlog():
    """Whatever is there on the commands topic goes first."""
    from marginwire_streams.sequencer.merge import Merge

    release = Merge.release
    Merge.release = lambda merge, most: sorted(release(merge, most), key=lambda each: "commands" not in each[1].topic())


def bugs_in_the_engine():
    """A handler fails on one trade, after booking it, and the revaluation fails on one price."""
    from marginwire_models.book import underlying_book
    from marginwire_models.engine import plain_runs
    from marginwire_models.engine.intake import HANDLERS, SHORT_WAYS
    from marginwire_schemas.inputs import Trade

    book, revalue = HANDLERS[Trade], underlying_book.revalue

    def book_and_fail(state, trade):
        book(state, trade)
        assert (trade.trade_id, trade.action) != ("poison", "new")

    def revalue_and_fail(market, listing, *more):
        revalue(market, listing, *more)
        assert listing.quote.price != 666

    del SHORT_WAYS[Trade]
    plain_runs.LEAST_RUN = sys.maxsize
    HANDLERS[Trade], underlying_book.revalue = book_and_fail, revalue_and_fail

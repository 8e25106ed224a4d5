"""Corporate actions. Each takes effect at its own `time`, which may lie ahead."""

from typing import Annotated

from msgspec import Meta

from marginwire_schemas.fields import Id, Revision, Size
from marginwire_schemas.inputs.base import Input


class Split(Input, tag="split", frozen=True):
    """`new_shares` for every `old_shares`. Events from its time on are in new shares.

    Another with a later `time` on the same day corrects its ratio, and so does a higher `revision` on any day.
    """

    topic = "commands"
    underlying: Id
    new_shares: Annotated[int, Meta(ge=1, le=1_000_000)]
    old_shares: Annotated[int, Meta(ge=1, le=1_000_000)]
    revision: Revision = 0


class Adjustment(Input, tag="adjustment", frozen=True):
    """A special dividend, rights issue or spin-off: prices are multiplied by `factor`, and multipliers divided by it.

    It is corrected like a `split`. A `factor` of 1 with a higher `revision` undoes it.
    """

    topic = "commands"
    underlying: Id
    factor: Annotated[float, Meta(ge=0.001, le=1000)]
    revision: Revision = 0


class Rename(Input, tag="rename", frozen=True):
    """An underlying or an instrument gets another id. Events that use the old one still apply.

    While it waits for its time, a higher `revision` takes its place, and one that is `cancelled` withdraws it.
    """

    topic = "commands"
    old: Id
    new: Id
    revision: Revision = 0
    cancelled: bool = False

    def __post_init__(self) -> None:
        if self.old == self.new:
            raise ValueError("`old` and `new` are the same id")


class Delisting(Input, tag="delisting", frozen=True):
    """A cash takeover: every contract, loan and delivery ends in cash at `price`.

    A higher `revision`, or else a later `time`, corrects the price. With `cancelled`, it undoes the delisting.
    """

    topic = "commands"
    underlying: Id
    price: Size
    revision: Revision = 0
    cancelled: bool = False


CorporateAction = Split | Adjustment | Rename | Delisting
MOST_DAYS_AHEAD = 60

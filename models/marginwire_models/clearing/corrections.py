"""What a shard remembers about corrections within the window."""

from msgspec import Struct

from marginwire_schemas.outputs import Settlement


class Unmatched(Struct, frozen=True):
    """A replace or cancel whose trade or exercise has not come."""

    account: int
    id: str
    action: str
    noun: str = "trade"


class Corrections(Struct):
    published: dict[int, list[tuple[float, Settlement]]] = {}  # by account, with their times
    netted_out: dict[str, float] = {}  # the ids of settlements that summed to 0 and did not go out, with their times
    unmatched: dict[int, Unmatched] = {}  # by the low half of its digest, until the close
    off_market: dict[tuple[int, int], None] = {}  # the accounts and series that were told of, until the close

    def forget_before(self, time: float) -> None:
        kept = {slot: [each for each in held if each[0] >= time] for slot, held in self.published.items()}
        self.published = {slot: held for slot, held in kept.items() if held}
        self.netted_out = {name: at for name, at in self.netted_out.items() if at >= time}

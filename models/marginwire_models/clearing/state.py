"""A shard's state, with its clearing days."""

from marginwire_models.clearing.days import ClearingDays
from marginwire_models.margin.state import MarginState


class ClearingState(MarginState):
    def __init__(self, shard: int) -> None:
        super().__init__(shard)
        self.days = ClearingDays(self.market)

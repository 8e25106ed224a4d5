"""A shard's whole state: its swaps are the last part."""

from marginwire_models.clearing.state import ClearingState
from marginwire_models.otc.books import OtcBooks


class State(ClearingState):
    def __init__(self, shard: int) -> None:
        super().__init__(shard)
        self.otc = OtcBooks(self.market, self.accounts)

    def is_swap(self, account: int, trade_id: str) -> bool:
        return (account, trade_id) in self.otc.pending or self.otc.ever_cleared(account, trade_id) is not None

    def remargin(self) -> None:
        """Swaps go first, so that their part is in the sums when the accounts are totalled."""
        if self.otc.books:
            self.otc.remargin()
        self.market.moved_curves.clear()
        super().remargin()

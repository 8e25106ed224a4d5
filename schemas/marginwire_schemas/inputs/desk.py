"""What a risk desk and its members ask for, decide and record."""

from typing import Annotated, Literal

from msgspec import Meta

from marginwire_schemas.fields import Count, FieldNames, Id, Move, RateShift, Remark, VolatilityShift
from marginwire_schemas.inputs.base import Input, MemberInput

OTHERS = "*"


class Deposit(MemberInput, tag="deposit", frozen=True):
    """Adds to the balance of one pledged currency or security. A `deposit_id` counts once."""

    topic = "commands"
    deposit_id: Id
    margin_account: Id
    asset: Id
    quantity: Count


class WithdrawalRequest(MemberInput, tag="withdrawal_request", frozen=True):
    """Asks for collateral back. Each `request_id` gets one `collateral_decision`."""

    topic = "commands"
    request_id: Id
    margin_account: Id
    asset: Id
    quantity: Count


class Acknowledgement(MemberInput, tag="acknowledgement", frozen=True):
    """Notes that somebody is seeing to an open call or breach. It changes no amount and no deadline."""

    topic = "commands"
    note: Remark
    call_id: Id | None = None
    breach_id: Id | None = None

    def __post_init__(self) -> None:
        if (self.call_id is None) == (self.breach_id is None):
            raise ValueError("give one of `call_id` and `breach_id`")


class DeliveryProof(MemberInput, tag="delivery_proof", frozen=True):
    """Records that an account above its position limit has shown that it can deliver. The breach stays open."""

    topic = "commands"
    account: Id
    underlying: Id
    note: Remark


class Approval(Input, tag="approval", frozen=True):
    """A second person's word on an action that waits under `four_eyes`. `member` is that action's, if it has one."""

    topic = "commands"
    action_id: Id
    status: Literal["approved", "declined"] = "approved"
    member: Id | None = None

    def __post_init__(self) -> None:
        if self.sent_by is None:
            raise ValueError("`sent_by` is required")


class StressScenario(Input, tag="stress_scenario", frozen=True):
    """A stored scenario. It changes no margin. One that moves nothing is removed."""

    topic = "reference"
    scenario: Id
    moves: Annotated[dict[Id, Move], Meta(max_length=5000, description="By underlying; * stands for the rest")]
    volatility: VolatilityShift = 0
    rates: RateShift = 0
    changes_only: FieldNames = ()

    @property
    def is_removed(self) -> bool:
        return not (self.moves or self.volatility or self.rates)

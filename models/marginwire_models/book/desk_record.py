"""What the desk has done, noted and stored. Snapshots hold it as it is."""

from typing import Literal, NamedTuple

from msgspec import Struct

from marginwire_schemas.inputs import StressScenario

HOUSE = ""  # stands for the member of an action that names none
KEPT_ACTIONS = 200  # for the house, and for each member; the journal has them all

Status = Literal["waiting", "done", "refused", "rejected", "held", "declined", "lapsed"]


class Action(Struct):
    """An event that a person sent, or that waits for one."""

    id: str
    time: float
    sent_by: str | None
    member: str
    event: bytes  # as JSON, without `sent_by`
    status: Status = "done"
    reason: str | None = None
    decided_by: str | None = None
    is_request: bool = False  # of a kind that a member can send, and so could crowd the others out with


class Note(NamedTuple):
    sent_by: str | None
    time: float
    text: str
    units: float = 0.0  # that a proof of delivery covers


class Transfer(NamedTuple):
    """A deposit or a request for a withdrawal, remembered so that it counts once."""

    asset: str
    quantity: float
    time: float


class DeskRecord(Struct):
    actions: dict[str, dict[str, Action]] = {}  # by member and id, the oldest first
    acknowledged: dict[str, Note] = {}  # by the id of a call or breach
    proofs: dict[str, Note] = {}  # by the id of a breach
    transfers: dict[tuple[str, str, str, str], Transfer] = {}  # by type, member, margin account and id
    unshown: dict[tuple[int, str], tuple[float, float]] = {}  # by margin account and asset: a stamp and a quantity
    scenarios: dict[str, StressScenario] = {}  # with those that are removed, for their times

    def keep(self, action: Action) -> None:
        own = self.actions.setdefault(action.member, {})
        own.pop(action.id, None)
        own[action.id] = action
        if len(own) > KEPT_ACTIONS:
            of_requests = 2 * sum(each.is_request for each in own.values()) > KEPT_ACTIONS
            del own[next(x.id for x in own.values() if x.status != "waiting" and x.is_request == of_requests)]

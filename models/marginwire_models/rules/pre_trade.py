"""Whether a trade would be accepted. This rule is ours."""


def worsening(before: float, after: float) -> float:
    """A trade is refused if it leaves a deficit or a breach and makes it larger: if this is above 0.

    Each figure is how far the account is over: its deficit, or its value less its limit.
    """
    return after - max(before, 0.0)

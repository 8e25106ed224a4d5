"""The columns of an account's figures: a `requirement` event's amounts in minor units, and then its problems."""

from marginwire_schemas.outputs import REQUIREMENT_AMOUNTS

FIGURES = (*REQUIREMENT_AMOUNTS, "incomplete", "signature")
MARKET_VALUE, CHANGE_VALUE, RECEIVABLES, RIVA, UNSETTLED, CLEAN_IM, IM_LAMBDA, IM_RC, IM = range(9)
IM_CONCENTRATION, TOTAL, OFFSET_CREDIT, FX_IM, INCOMPLETE, SIGNATURE = range(9, 15)

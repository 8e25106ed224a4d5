"""Each account's sums, rounded and scaled into its figures, and its total carried to its margin account."""

import numpy as np

from marginwire_models.book.figures import (
    CHANGE_VALUE,
    CLEAN_IM,
    FX_IM,
    IM,
    IM_CONCENTRATION,
    IM_LAMBDA,
    IM_RC,
    INCOMPLETE,
    MARKET_VALUE,
    OFFSET_CREDIT,
    RECEIVABLES,
    RIVA,
    SIGNATURE,
    TOTAL,
    UNSETTLED,
)
from marginwire_models.book.sums import SIZE_SHIFT
from marginwire_models.numerics.arrays import Slots, Table, add_slot
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.numerics.money import FINE, MAX_VALUE, to_minor
from marginwire_models.rules import oslo_riva, six_initial_margin

MAX_ACCOUNT = 10 * MAX_VALUE * FINE  # after scaling


@inline
def is_too_large(account: np.void) -> bool:
    scaling = six_initial_margin.scaling(account["lambda_excess"], max(account["rating_excess"], 0.0))
    return bool(account["size"] * scaling > MAX_ACCOUNT / 2**SIZE_SHIFT)


@kernel
def total_accounts(accounts: Table, which: Slots, figures: Table, margin_accounts: Table, changed: Slots) -> None:
    for slot in which:
        account, row = accounts[slot], figures[slot]
        margin_account = margin_accounts[account["margin_account"]]
        margin_account["requirement"] -= row[TOTAL]
        margin_account["incomplete"] -= row[INCOMPLETE]
        per_minor, too_large = account["fine_per_minor"], is_too_large(account)
        if too_large:
            row[MARKET_VALUE] = row[RECEIVABLES] = row[UNSETTLED] = row[IM_LAMBDA] = row[IM_RC] = 0
            row[OFFSET_CREDIT] = row[FX_IM] = 0
            row[CHANGE_VALUE] = row[CLEAN_IM] = row[IM] = int(MAX_ACCOUNT) // per_minor
        else:
            row[MARKET_VALUE] = to_minor(account["market_value"], per_minor)
            row[RECEIVABLES] = to_minor(account["receivables"], per_minor)
            row[UNSETTLED] = to_minor(account["unsettled"], per_minor)
            row[CHANGE_VALUE] = to_minor(account["change_value"], per_minor)
            credit, fx_im, otc_im = account["offset_credit"], account["fx_im"], account["otc_im"]
            row[OFFSET_CREDIT] = min(to_minor(credit, per_minor), row[CHANGE_VALUE]) if credit else 0
            row[FX_IM], otc_im = (
                to_minor(fx_im, per_minor) if fx_im else 0,
                to_minor(otc_im, per_minor) if otc_im else 0,
            )
            clean = six_initial_margin.clean_initial_margin(row[CHANGE_VALUE], row[OFFSET_CREDIT], row[FX_IM], otc_im)
            im = six_initial_margin.initial_margin(clean, account["lambda_excess"], account["rating_excess"])
            row[CLEAN_IM], row[IM_LAMBDA], row[IM_RC], row[IM] = im
        row[IM_CONCENTRATION] = account["im_concentration"]
        row[RIVA] = oslo_riva.riva(row[CHANGE_VALUE], row[MARKET_VALUE], row[RECEIVABLES])
        row[TOTAL] = six_initial_margin.total(
            six_initial_margin.net_margin(
                row[IM], row[IM_CONCENTRATION], row[MARKET_VALUE], row[RECEIVABLES], row[UNSETTLED]
            )
        )
        row[INCOMPLETE] = account["incomplete"] > 0 or too_large
        row[SIGNATURE] = account["signature"] + 2 * account["member_unknown"] + too_large
        margin_account["requirement"] += row[TOTAL]
        margin_account["incomplete"] += row[INCOMPLETE]
        add_slot(changed, account["margin_account"])

"""FpML 5 swaps and FRAs, as `otc_trade` events."""

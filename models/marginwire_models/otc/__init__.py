"""Everything about swaps and FRAs: their terms, value and IM, their novation, and their close."""

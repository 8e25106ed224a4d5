"""FIX and FIXML drop copies, as `trade` events."""

"""The validator role: every credit group's λ, at an interval."""

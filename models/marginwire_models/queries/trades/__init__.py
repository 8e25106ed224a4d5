"""Which trades an account may do, and which would clear its call or its breaches."""

"""Alerts: calls, breaches and notices, delivered at least once to webhooks and chat."""

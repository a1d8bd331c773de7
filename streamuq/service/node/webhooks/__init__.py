"""Alerts posted to webhooks: at least once, in order, on threads of their own."""

from streamuq.service.node.webhooks.webhook import Webhook

__all__ = ["Webhook"]

"""The clients. They load nothing of the server, and no kernel."""

from streamuq.service.client.client import AsyncClient, AsyncSubscription, Client, Subscription

__all__ = ["AsyncClient", "AsyncSubscription", "Client", "Subscription"]

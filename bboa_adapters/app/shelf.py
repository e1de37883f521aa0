"""What waits in memory between two requests: a sheet under review, an upload, a message for the next page."""

from __future__ import annotations

import secrets
import threading
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Shelf(Generic[Item]):
    """Holds the latest few items, each under a random key. Nothing here is the only copy of a result."""

    def __init__(self, room: int) -> None:
        self._room, self._lock = room, threading.Lock()
        self._items: dict[str, Item] = {}

    def put(self, item: Item) -> str:
        key = secrets.token_urlsafe(9)
        with self._lock:
            self._items[key] = item
            if len(self._items) > self._room:
                del self._items[next(iter(self._items))]
        return key

    def get(self, key: str) -> Item | None:
        return self._items.get(key)

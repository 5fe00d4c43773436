"""Imitations of PagerDuty and Google Chat, which refuse what their published formats refuse."""

import json
from datetime import datetime

from tests.support.http_server import Server

ROUTING_KEY = "0123456789abcdef" * 2


class PagerDuty(Server):
    """Events API v2, after reference/events-v2/openapiv3.json in PagerDuty/api-schema."""

    def __init__(self):
        super().__init__()
        self.events, self.open = [], {}

    def answer(self, _request, body):
        event = json.loads(body)
        if not self._is_valid(event):
            return 400, {"status": "invalid event", "message": "Event object is invalid"}
        self.events.append(event)
        if event["event_action"] == "trigger":
            self.open[event["dedup_key"]] = event
        else:
            self.open.pop(event["dedup_key"], None)
        return 202, {"status": "success", "dedup_key": event["dedup_key"]}

    @staticmethod
    def _is_valid(event):
        if len(event.get("routing_key", "")) != 32 or not 0 < len(event.get("dedup_key", "")) < 256:
            return False
        if event.get("event_action") != "trigger":
            return event.get("event_action") in ("acknowledge", "resolve")
        payload = event.get("payload", {})
        return bool(
            0 < len(payload.get("summary", "")) <= 1024
            and payload.get("source")
            and payload.get("severity") in ("critical", "error", "warning", "info")
            and datetime.fromisoformat(payload["timestamp"])
            and all("href" in link for link in event.get("links", []))
        )


class Chat(Server):
    """Google Chat's webhook, which is stricter than Slack's."""

    def __init__(self):
        super().__init__()
        self.texts, self.refused = [], 0

    def answer(self, _request, body):
        message = json.loads(body)
        if set(message) != {"text"} or len(message["text"].encode()) > 4096:
            self.refused += 1
            return 400, {"error": {"code": 400, "status": "INVALID_ARGUMENT"}}
        self.texts.append(message["text"])
        return 200, message

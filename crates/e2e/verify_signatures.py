"""Checks recorded webhooks with the official verifiers, and prints how many passed.

Usage: verify_signatures.py FILE, where FILE holds
{"key": KEY, "hooks": [{"headers": {...}, "body": "<base64>"}]},
and KEY is {"secret": "whsec_..."} or {"public_key": "whpk_...", "endpoint_id": "..."}.
"""

import base64
import json
import sys
from pathlib import Path

import standardwebhooks.webhooks as standard
import svix.webhooks


def verifiers(key):
    if "secret" in key:
        return {
            "webhook-": standard.Webhook(key["secret"]),
            "svix-": svix.webhooks.Webhook(key["secret"]),
        }
    return {"webhook-": standard.WebhookAsymmetric(key["endpoint_id"], [key["public_key"]])}


def main() -> None:
    recording = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    for hook in recording["hooks"]:
        body = base64.b64decode(hook["body"])
        # Each sees only its own headers, so that neither can fall back on the other's.
        for prefix, verifier in verifiers(recording["key"]).items():
            headers = {
                name: value
                for name, value in hook["headers"].items()
                if name.lower().startswith(prefix)
            }
            verifier.verify(body, headers)
    print(len(recording["hooks"]))


if __name__ == "__main__":
    main()

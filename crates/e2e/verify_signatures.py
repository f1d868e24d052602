"""Checks recorded webhooks with the official verifiers, and prints how many passed.

Usage: verify_signatures.py FILE, where FILE holds
{"secret": "whsec_...", "hooks": [{"headers": {...}, "body": "<base64>"}]}.
"""

import base64
import json
import sys
from pathlib import Path

import standardwebhooks
import svix.webhooks

VERIFIERS = {"webhook-": standardwebhooks.Webhook, "svix-": svix.webhooks.Webhook}


def main() -> None:
    recording = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    for hook in recording["hooks"]:
        body = base64.b64decode(hook["body"])
        # Each sees only its own headers, so that neither can fall back on the other's.
        for prefix, verifier in VERIFIERS.items():
            headers = {
                name: value
                for name, value in hook["headers"].items()
                if name.lower().startswith(prefix)
            }
            verifier(recording["secret"]).verify(body, headers)
    print(len(recording["hooks"]))


if __name__ == "__main__":
    main()

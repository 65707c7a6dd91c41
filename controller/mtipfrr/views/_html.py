"""Put a page together as one file that loads nothing else."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Sequence
from importlib import resources


def _asset(name: str) -> str:
    return (resources.files("mtipfrr.views") / name).read_text(encoding="utf-8")


def _fingerprint(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def page(name: str, title: str, data: object = None, scripts: Sequence[str] = ()) -> str:
    """NAME.html, NAME.js and the `scripts` that it needs, with the map and the style of all pages.

    Names reach a page only as JSON, and the page runs no script but its own.
    """
    style = _asset("page.css")
    script = "\n".join(_asset(f"{own}.js") for own in ("dom", "map", *scripts, name))
    policy = (
        f"default-src 'none'; script-src {_fingerprint(script)}; style-src {_fingerprint(style)}; "
        "img-src data:; connect-src 'self'"
    )
    payload = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="referrer" content="no-referrer">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<link rel="icon" href="data:,">
<title>{html.escape(title)}</title>
<style>{style}</style>
{_asset(f"{name}.html")}
<script id="data" type="application/json">{payload}</script>
<script>{script}</script>
</html>
"""

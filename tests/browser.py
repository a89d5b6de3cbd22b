"""Opening a page in Chromium."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")


def found_by(script, page, width=1366):
    """What a script returns, as the body of an async function in a copy of the page."""
    code = f"""<script>addEventListener("load", async () => {{
        const found = await (async () => {{ {script} }})().catch((error) => error.stack);
        document.body.replaceChildren("FOUND" + JSON.stringify(found)); }})</script>"""
    copy = Path("copy.html").resolve()
    copy.write_text(page + code)
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--user-data-dir=profile", f"--window-size={width},800"]
    flags += ["--virtual-time-budget=600000"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    shown = subprocess.run(["chromium", *flags, copy.as_uri()], capture_output=True, text=True)
    return json.loads(html.unescape(re.search(r"<body>FOUND(.*)</body>", shown.stdout)[1]))

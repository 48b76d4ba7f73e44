"""A MkDocs hook: under a line that only links to a script in examples/, show the script itself."""

import re
from pathlib import Path

LINK = re.compile(r"^\[`(examples/\w+\.py)`\]\(\.\./\1\)$", re.MULTILINE)
ROOT = Path(__file__).parents[1]


def on_page_markdown(markdown, **_):
    return LINK.sub(lambda link: f"`{link[1]}`\n\n```python\n{(ROOT / link[1]).read_text('utf-8')}```", markdown)

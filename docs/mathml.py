"""A hook of MkDocs that turns GitHub's mathematics, $`x`$ and blocks of `math`, into MathML, which needs no script."""

import html
import re

from latex2mathml.converter import convert

_INLINE = re.compile(r"\$<code>([^<]*)</code>\$")
_BLOCK = re.compile(r'<pre[^>]*><code class="language-math">([^<]*)</code></pre>')


def on_page_content(content: str, **_: object) -> str:
    content = _BLOCK.sub(lambda found: f'<div class="equation">{_mathml(found[1], "block")}</div>', content)
    return _INLINE.sub(lambda found: _mathml(found[1], "inline"), content)


def _mathml(escaped: str, display: str) -> str:
    mathml = convert(html.unescape(escaped), display=display)
    if unknown := re.search(r"\\[^<]*", mathml):  # the converter passes it on as text
        raise ValueError(f"{unknown[0]} cannot be turned into MathML, in: {escaped}")
    return mathml

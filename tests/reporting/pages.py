"""Reading a report as a browser would."""

import html
import re
from pathlib import Path

import evaopt
from evaopt.results.storage.file import read_result

STORED = Path(__file__).parents[1] / "results" / "stored"


def stored(kind):
    return read_result(STORED / f"v1-{kind}.nc")


def page_of(result, folder):
    return evaopt.report(result, out=folder / "report.html").read_text(encoding="utf-8")


def words(page):
    return html.unescape(re.sub(r"<[^>]+>", " ", page))


def finding(page):
    return words(re.search(r'<p class="finding">(.*?)</p>', page)[1])


def contrast(page):
    return words(re.search(r'<p class="contrast">(.*?)</p>', page)[1])


def key_figures(page):
    return [" ".join(words(figure).split()) for figure in re.findall(r"<li>(<strong>.*?)</li>", page)]


def top(page):
    return words(re.search(r"<header>(.*?)</header>", page, re.DOTALL)[1])


def charts(page):
    return [words(title) for title in re.findall(r"<figcaption><h3>(.*?)</h3>", page)]

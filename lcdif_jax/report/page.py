"""The report: one HTML page that needs no network and holds no script."""

import re
from functools import cache

import jinja2

from lcdif_jax.report import checks, finding, items, people, record, selection, wording
from lcdif_jax.report.blocks import section
from lcdif_jax.report.estimates import Estimates
from lcdif_jax.results.result import Result

# A browser would break a line between the dashes of an option.
_FLAG = re.compile(r"(?<!\S)(--[a-z-]{2,30})")

# A section that has nothing to say about a result yields no blocks, and is left out.
_SECTIONS = (
    ("models", "Number of classes", selection.class_numbers),
    ("path", "Selection of DIF effects", selection.effect_selection),
    ("parameters", "Item parameters", items.parameters),
    ("curves", "Expected scores", items.expected_scores),
    ("effects", "Effect sizes", items.effect_sizes),
    ("classes", "The classes", people.the_classes),
    ("scores", "How scores move", people.scores),
    ("dependence", "Local dependence", checks.local_dependence),
    ("stability", "Stability under resampling", checks.stability),
    ("background", "Background variables", checks.background),
    ("data", "The data as read", record.data),
    ("settings", "Repeating the run", record.settings),
)


@cache
def _template() -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("lcdif_jax.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template("report.html.jinja")


def render(result: Result) -> str:
    """The report's HTML. It depends on the result alone, so a saved result gives the same."""
    found = Estimates(result)
    sections = [section(anchor, title, blocks(found)) for anchor, title, blocks in _SECTIONS]
    source = str(result.settings.get("data", "<>"))
    page = _template().render(
        source="" if source.startswith("<") and source.endswith(">") else wording.name(source),
        n_respondents=wording.count(result.n_respondents),
        n_items=wording.count(len(result.coding.items)),
        headline=finding.headline(found),
        paragraphs=finding.paragraphs(found),
        largest=finding.largest_effects(found),
        warnings=[(notice.code, _FLAG.split(notice.message)) for notice in result.warnings],
        sections=[part for part in sections if part.blocks],
        version=result.environment.get("lcdif-jax", ""),
    )
    # A file name that is not valid Unicode carries surrogates, which cannot be written.
    return page.encode(errors="replace").decode()

import re
from pathlib import Path

from lcdif_jax.solvers import Status

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"\]\((?!http)([^)]+)\)")
PAGES = [ROOT / "README.md", ROOT / "experiments" / "README.md", *ROOT.glob("docs/*.md")]


def test_the_examples_in_the_reference_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    text = (ROOT / "docs" / "reference.md").read_text()
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert len(names["scores"]) == 5
    assert (names["grid"].status == Status.CONVERGED).all()


def test_every_local_link_has_a_target():
    links = [(page, link) for page in PAGES for link in LINK.findall(page.read_text())]
    assert links
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name}: {link}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{page.name}: {link}"

"""The simulation study's tables and figures, beside the paper's."""

import pandas as pd

from experiments import tables
from experiments.designs import Design
from experiments.figures import rmse_figure
from experiments.monte_carlo import averages, by_cell
from experiments.published import beside_published
from experiments.study import Files, Outcome, Record, Study

ORACLE_TOLERANCE = 0.02
_HEADLINE = ("beats_one_class", "tpr_item", "fpr_item", "classification_error", "auc_1")
_ITEM_PARAMETERS = ("slope", "threshold", "uniform", "nonuniform")
# Each page has a table for every metric that starts with one of its prefixes.
_PAGES = {
    "respondents.md": ("Classification and trait scores", ("classification", "auc", "trait")),
    "detection.md": ("Finding the classes and the DIF", ("beats", "bic", "tpr", "fpr")),
    "classes.md": (
        "Bias and RMSE of the class parameters",
        tuple(f"{s}_{name}" for s in ("bias", "rmse") for name in ("share", "mean", "sd")),
    ),
    "items.md": ("RMSE of the item parameters", tuple(f"rmse_{n}" for n in _ITEM_PARAMETERS)),
}


def oracle_cells(summary: pd.DataFrame) -> pd.DataFrame:
    """Our oracle against the paper's. A cell `differs` if neither allowance covers the gap."""
    cells = summary[(summary["arm"] == "oracle") & summary["published"].notna()]
    gap = cells["difference"].abs()
    cells = cells[["condition", "metric", "published", "value", "difference", "mcse", "sd", "n"]]
    return cells.assign(differs=(gap > ORACLE_TOLERANCE) & ~(gap <= 2 * cells["mcse"]))


def _oracle_verdict(cells: pd.DataFrame) -> str:
    if cells.empty:
        return ""
    differing = cells[cells["differs"]].drop(columns="differs")
    verdict = (
        f"## The oracle against the paper's\n\n{len(differing)} of {len(cells)} cells differ by "
        f"more than {ORACLE_TOLERANCE} and by more than two Monte Carlo errors. We redraw the item "
        "parameters in every replication. A published cell may rest on one draw, and `sd`, our SD "
        "between replications, includes the spread between draws."
    )
    return verdict if differing.empty else f"{verdict}\n\n{tables.markdown(differing)}"


def _figures(study: Study, records: list[Record]) -> Files:
    designs = {design.name: design for design in study.conditions if isinstance(design, Design)}
    groups: dict[tuple[str, int], dict[Design, list[Outcome]]] = {}
    for (name, arm), found in by_cell(r for r in records if "errors" in r.outcome).items():
        cells = groups.setdefault((arm, designs[name].n_classes), {})
        cells[designs[name]] = [record.outcome for record in found]
    files: Files = {}
    for (arm, n_classes), cells in groups.items():
        sizes = sorted({len(outcomes) for outcomes in cells.values()})
        count = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
        title = f"RMSE by item: {arm} arm, {n_classes} classes, {count} replications"
        files[f"rmse-{arm}-{n_classes}-classes.png"] = rmse_figure(title, cells)
    return files


def summarise(study: Study, records: list[Record]) -> Files:
    summary = beside_published(averages(records), "simulation")
    oracle = oracle_cells(summary)
    default = summary[summary["arm"] == "default"].drop(columns="published")
    headline = tables.metrics_across(default, _HEADLINE).drop(columns="arm")
    files = tables.summary_files(
        "Simulation study",
        records,
        summary,
        tables.section("The default search", headline),
        _oracle_verdict(oracle),
        "Every arm, beside the published figures: "
        + ", ".join(f"[{file.removesuffix('.md')}]({file})" for file in _PAGES)
        + ".",
    )
    for file, (title, prefixes) in _PAGES.items():
        metrics = [name for name in summary["metric"].unique() if name.startswith(prefixes)]
        sections = [tables.section(name, tables.arms_across(summary, name)) for name in metrics]
        key = f"{tables.KEY} The [summary](summary.md) counts the replications."
        files[file] = tables.page(title, key, *sections)
    return {**files, "oracle.csv": tables.csv(oracle), **_figures(study, records)}

"""The FTI analysis's tables, beside the paper's."""

import pandas as pd

from experiments import tables
from experiments.published import published
from experiments.study import Files, Record, Study

_ITEM_COLUMNS = {
    "items": ("slope", "uniform_dif_class_1", "nonuniform_dif_class_1"),
    "thresholds": ("threshold_1", "threshold_2", "threshold_3"),
}


def _models(records: list[Record]) -> pd.DataFrame:
    # Both fits of an arm carry the same one-class model.
    models = {(int(c), r.arm): fit for r in records for c, fit in r.outcome["models"].items()}
    rows = []
    for (n_classes, arm), fit in sorted(models.items(), key=lambda entry: entry[0][0]):
        theirs = published("fti")["bic"][n_classes - 1]
        comparison = {"published_bic": theirs, "difference": fit["bic"] - theirs}
        rows.append({"n_classes": n_classes, "arm": arm, **fit, **comparison})
    return pd.DataFrame(rows)


def _stacked(records: list[Record], name: str) -> pd.DataFrame:
    frames = [pd.DataFrame({"arm": r.arm, **r.outcome["tables"][name]}) for r in records]
    return pd.concat(frames, ignore_index=True)


def _classes(records: list[Record]) -> pd.DataFrame:
    sources = [("published", published("fti")["classes"])]
    sources += [(record.arm, record.outcome["tables"]["classes"]) for record in records]
    return pd.concat(
        pd.DataFrame({"n_classes": len(table["class"]), "arm": arm, **table})
        for arm, table in sources
    )


def _items(records: list[Record], columns: tuple[str, ...]) -> pd.DataFrame:
    sources = {"published": pd.DataFrame(published("fti")["items"]).set_index("item")}
    for record in records:
        sources[record.arm] = pd.DataFrame(record.outcome["tables"]["items"]).set_index("item")
    side_by_side = {
        f"{column.removesuffix('_class_1')} {source}": frame.get(column)
        for column in columns
        for source, frame in sources.items()
    }
    return pd.DataFrame(side_by_side).rename_axis("item").reset_index()


def _p_value(value: float) -> str:
    return "" if pd.isna(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _background_tests(records: list[Record]) -> pd.DataFrame:
    ours = _stacked(records, "background_tests").astype({"class": "Int64", "n": "Int64"})
    theirs = pd.DataFrame(published("fti")["background_tests"])
    # With two classes, a test on class 0's posterior repeats the one on class 1's.
    ours = ours[ours["class"].fillna(1) == 1].drop(columns="class")
    ours["p_value"] = ours["p_value"].map(_p_value)
    return ours.merge(theirs, "left", ["variable", "test"])


def _gender(records: list[Record]) -> pd.DataFrame:
    rows = [{"arm": "published", **published("fti")["gender"]}]
    for record in records:
        found = record.outcome["gender"]
        rows.append({"arm": record.arm, **found, "rank_sum_p": _p_value(found["rank_sum_p"])})
    return pd.DataFrame(rows)


def summarise(study: Study, records: list[Record]) -> Files:
    done = [record for record in records if not record.failure]
    two = [record for record in done if "items" in record.outcome["tables"]]
    frames: dict[str, tuple[str, pd.DataFrame]] = {}
    if done:
        frames["models"] = "Model comparison", _models(done)
        frames["classes"] = "Classes", _classes(done)
    if two:
        for name, columns in _ITEM_COLUMNS.items():
            frames[name] = f"Two classes: {name}", _items(two, columns)
        frames["background_tests"] = "Two classes: background variables", _background_tests(two)
        frames["gender"] = (
            "Gender: class posteriors, and one-class trait of women less men",
            _gender(two),
        )
    files: Files = {f"{name}.csv": tables.csv(frame) for name, (_, frame) in frames.items()}
    if two:
        profiles = _stacked(two, "background_profiles")
        files["background_profiles.csv"] = tables.csv(profiles)
    warnings = [
        f"- {record.condition}, {record.arm}, `{code}`: {message}"
        for record in done
        for code, message in record.outcome["warnings"]
    ]
    files["summary.md"] = tables.page(
        "Fisher Temperament Inventory",
        "Class 0 is the reference. Each fit finds its own classes, so one class number need not "
        "stand for the same people in two arms, or in the paper.",
        *(tables.section(title, frame) for title, frame in frames.values()),
        "## Warnings\n\n" + "\n".join(warnings) if warnings else "",
        tables.replications(records),
    )
    return files

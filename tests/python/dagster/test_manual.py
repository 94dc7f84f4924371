"""The samples of docs/dagster.md, as one definitions.py of the example."""

import re
from pathlib import Path
from runpy import run_path

import dagster as dg
from shop import REVIEW, SCORE, Shop

PAGE = (Path(__file__).parents[3] / "docs/dagster.md").read_text(encoding="utf-8")


def samples(language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def test_the_samples_define_jobs_that_take_the_run_configs(shop: Shop) -> None:
    file = shop.folder / "definitions.py"
    file.write_text("\n".join(samples("python")), encoding="utf-8")
    names = run_path(str(file))
    definitions = dg.Definitions.merge(names["defs"], dg.Definitions(jobs=[names["scores"]]))

    scores, clean_up = definitions.resolve_job_def("scores"), definitions.resolve_job_def("shop_clean_up")
    assert {REVIEW, SCORE} <= set(scores.asset_layer.executable_asset_keys)
    assert scores.partitions_def == dg.StaticPartitionsDefinition(["uk", "us"])
    for job, config in zip([scores, clean_up], samples("yaml"), strict=True):
        dg.validate_run_config(job, dg.config_from_yaml_strings([config]))

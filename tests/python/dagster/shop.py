"""A copy of the example, and the means to run it and to read Dagster's events."""

import json
import runpy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dagster as dg

PRODUCT = dg.AssetKey(["shop", "product"])
REVIEW = dg.AssetKey(["shop", "review"])
SCORE = dg.AssetKey(["review", "score"])
RATING = dg.AssetKey(["product", "rating"])


@dataclass(frozen=True)
class Shop:
    folder: Path
    instance: dg.DagsterInstance

    def example_definitions(self) -> dg.Definitions:
        definitions = runpy.run_path(str(self.folder / "definitions.py"))["defs"]
        assert isinstance(definitions, dg.Definitions)
        return definitions

    def replace(self, file: str, old: str, new: str) -> None:
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new))

    def set_text(self, review_id: str, text: str) -> None:
        file = self.folder / "reviews.json"
        reviews = json.loads(file.read_text())
        file.write_text(json.dumps([{**it, "text": text} if it["review_id"] == review_id else it for it in reviews]))

    def run(
        self,
        definitions: dg.Definitions,
        selection: dg.AssetSelection | list[dg.AssetKey],
        *,
        partition_key: str | None = None,
        run_config: dict[str, Any] | None = None,
    ) -> dg.ExecuteInProcessResult:
        with_job = dg.Definitions.merge(definitions, dg.Definitions(jobs=[dg.define_asset_job("chosen", selection)]))
        return with_job.resolve_job_def("chosen").execute_in_process(
            instance=self.instance, partition_key=partition_key, run_config=run_config, raise_on_error=False
        )

    def log_of(self, result: dg.ExecuteInProcessResult) -> str:
        entries = self.instance.all_logs(result.run_id)
        return "\n".join(f"{it.user_message} {it.dagster_event or ''}" for it in entries)


def materializations(result: dg.ExecuteInProcessResult) -> dict[dg.AssetKey, dg.AssetMaterialization]:
    found = [it.step_materialization_data.materialization for it in result.get_asset_materialization_events()]
    return {it.asset_key: it for it in found}


def values(result: dg.ExecuteInProcessResult, name: str) -> dict[dg.AssetKey, object]:
    return {key: it.metadata[name].value for key, it in materializations(result).items()}


def data_versions(result: dg.ExecuteInProcessResult) -> dict[dg.AssetKey, str]:
    return {key: (it.tags or {})["dagster/data_version"] for key, it in materializations(result).items()}


def checks(result: dg.ExecuteInProcessResult) -> dict[dg.AssetKey, bool]:
    return {it.asset_key: it.passed for it in result.get_asset_check_evaluations()}


def records(value: object) -> list[dict[str, object]]:
    assert isinstance(value, dg.TableMetadataValue)
    return [dict(record.data) for record in value.records]

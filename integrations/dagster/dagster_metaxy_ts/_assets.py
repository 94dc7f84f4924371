"""The steps behind the assets. Each starts one `metaxy dagster step`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dagster as dg

from dagster_metaxy_ts._manifest import Feature
from dagster_metaxy_ts._partitions import Partitioning
from dagster_metaxy_ts._project import MetaxyProject, reply_of, run_step, unreported
from dagster_metaxy_ts._specs import attributes_of
from dagster_metaxy_ts._tags import event_tags

CHECK_NAME = "no_failed_samples"


class MaterializeConfig(dg.Config):
    """The run config of each asset. Its entries mean what the options of `metaxy run` do."""

    limit: int | None = None
    retry_failed: bool = False
    remove_orphans: bool = False


def identifier(text: str) -> str:
    """Ops and jobs take fewer characters in their names than asset keys do."""
    return re.sub(r"[^A-Za-z0-9_]", "_", text)


def _metadata_value(value: dict[str, Any]) -> dg.TableMetadataValue | dict[str, Any] | str | int:
    """Pipes converts the metadata of materializations, but has no message for an observation."""
    if value["type"] != "table":
        plain: dict[str, Any] | str | int = value["raw_value"]
        return plain
    raw = value["raw_value"]
    schema = dg.TableSchema([dg.TableColumn(column["name"], column["type"]) for column in raw["schema"]])
    return dg.MetadataValue.table([dg.TableRecord(record) for record in raw["records"]], schema)


@dataclass(frozen=True)
class FeatureAsset:
    project: MetaxyProject
    feature: Feature
    spec: dg.AssetSpec
    partitioning: Partitioning

    @property
    def _op_name(self) -> str:
        return identifier("__".join(self.spec.key.path))

    def _request(self, context: dg.AssetExecutionContext) -> dict[str, object]:
        return {
            "feature": self.feature["key"],
            "feature_version": self.feature["feature_version"],
            "partition": self.partitioning.slices(context),
        }

    def _run(self, context: dg.AssetExecutionContext, config: MaterializeConfig) -> Iterator[Any]:
        computes = bool(context.selected_asset_keys)
        checks = bool(context.selected_asset_check_keys)
        # Not the spec's key, which `map_asset_specs` may have replaced.
        (key,) = context.selected_asset_keys or {it.asset_key for it in context.selected_asset_check_keys}
        request = {
            "action": "materialize" if computes else "check",
            **self._request(context),
            "asset_key": key.to_escaped_user_string(),
            "check": CHECK_NAME if checks else None,
            **config.model_dump(),
        }
        # Left to itself, Pipes counts an asset that was not reported as materialized.
        results = run_step(self.project, context, request).get_results(implicit_materializations=False)
        if len(results) != computes + checks:
            raise unreported(self.feature["key"])
        for result in results:
            if isinstance(result, dg.MaterializeResult):
                yield dg.MaterializeResult(
                    asset_key=result.asset_key,
                    data_version=result.data_version,
                    metadata=result.metadata,
                    tags=event_tags(self.feature),
                )
            else:
                yield result

    def materializable(self, *, blocking_check: bool) -> dg.AssetsDefinition:
        attributes = attributes_of(self.feature)
        check = dg.AssetCheckSpec(
            CHECK_NAME,
            asset=self.spec.key,
            blocking=blocking_check,
            # Or else a partition that passes would hide one that failed.
            partitions_def=self.spec.partitions_def,
            description="No sample has a recorded failure. Set `retry_failed` in the run config to try them again.",
        )

        @dg.multi_asset(
            name=self._op_name,
            specs=[self.spec],
            check_specs=[check],
            can_subset=True,
            op_tags=attributes.get("op_tags"),
            pool=attributes.get("pool"),
        )
        def materialize(context: dg.AssetExecutionContext, config: MaterializeConfig) -> Iterator[Any]:
            yield from self._run(context, config)

        return materialize

    def observable(self) -> dg.AssetsDefinition:
        def observe(context: dg.AssetExecutionContext) -> Iterator[dg.ObserveResult]:
            invocation = run_step(self.project, context, {"action": "observe", **self._request(context)})
            reply = reply_of(invocation, self.feature["key"])
            yield dg.ObserveResult(
                asset_key=context.asset_key,
                data_version=dg.DataVersion(reply["data_version"]),
                metadata={name: _metadata_value(value) for name, value in reply["metadata"].items()},
                tags=event_tags(self.feature),
            )

        definition: dg.AssetsDefinition = dg.multi_observable_source_asset(name=self._op_name, specs=[self.spec])(
            observe
        )
        return definition

"""Partitions are named by the column that their keys are matched with."""

from collections.abc import Mapping
from dataclasses import dataclass

import dagster as dg

from dagster_metaxy_ts._manifest import Feature, Manifest

Partitions = Mapping[str, dg.PartitionsDefinition[str]]

_MOST_DIMENSIONS = 2


def check_partitions(manifest: Manifest, partitions: Partitions) -> None:
    usable = sorted({name for feature in manifest["features"] for name in feature["partition_columns"]})
    for column, definition in partitions.items():
        if column not in usable:
            raise dg.DagsterInvalidDefinitionError(
                f"No feature can be partitioned by {column!r}. Choose from {', '.join(usable)}."
            )
        if isinstance(definition, dg.MultiPartitionsDefinition):
            raise dg.DagsterInvalidDefinitionError(
                f"The partitions of {column!r} have two dimensions. Give each under its own column."
            )


def _slice(column: str, definition: dg.PartitionsDefinition[str], keys: list[str]) -> dict[str, object]:
    window = None
    if isinstance(definition, dg.TimeWindowPartitionsDefinition):
        windows = [definition.time_window_for_partition_key(key) for key in keys]
        window = [min(it.start for it in windows).isoformat(), max(it.end for it in windows).isoformat()]
    return {"column": column, "keys": keys, "window": window}


@dataclass(frozen=True)
class Partitioning:
    """How one feature is partitioned: by no column, by one, or by two."""

    dimensions: Partitions

    @classmethod
    def of(cls, feature: Feature, partitions: Partitions) -> "Partitioning":
        dimensions = {name: it for name, it in partitions.items() if name in feature["partition_columns"]}
        if len(dimensions) > _MOST_DIMENSIONS:
            raise dg.DagsterInvalidDefinitionError(
                f"{feature['key']!r} would be partitioned by {', '.join(dimensions)}, and Dagster allows two "
                "dimensions. Leave one out."
            )
        return cls(dimensions)

    @property
    def definition(self) -> dg.PartitionsDefinition[str] | None:
        if len(self.dimensions) > 1:
            return dg.MultiPartitionsDefinition(dict(self.dimensions))
        return next(iter(self.dimensions.values()), None)

    def slices(self, context: dg.AssetExecutionContext) -> list[dict[str, object]]:
        """What the run's partition, or range of partitions, means for each column."""
        definition = self.definition
        if definition is None or not (context.has_partition_key or context.has_partition_key_range):
            return []
        keys = [context.partition_key] if context.has_partition_key else list(context.partition_keys)
        if not isinstance(definition, dg.MultiPartitionsDefinition):
            return [_slice(column, definition, keys) for column in self.dimensions]
        parts = [definition.get_partition_key_from_str(key).keys_by_dimension for key in keys]
        return [_slice(column, it, sorted({part[column] for part in parts})) for column, it in self.dimensions.items()]

"""Describes a feature to Dagster."""

from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg

from dagster_metaxy_ts._manifest import Feature, Manifest
from dagster_metaxy_ts._tags import FEATURE, asset_tags

ATTRIBUTES = "dagster/attributes"

_KNOWN_ATTRIBUTES = (
    "asset_key",
    "code_version",
    "description",
    "group_name",
    "kinds",
    "metadata",
    "op_tags",
    "owners",
    "pool",
    "tags",
)


def attributes_of(feature: Feature) -> Mapping[str, Any]:
    """What the feature's own metadata says about its asset."""
    attributes = feature["spec"]["metadata"].get(ATTRIBUTES, {})
    subject = f"The {ATTRIBUTES} of {feature['key']!r}"
    if not isinstance(attributes, dict):
        raise dg.DagsterInvalidDefinitionError(f"{subject} are {attributes!r}. Give an object.")
    for name in attributes:
        if name not in _KNOWN_ATTRIBUTES:
            raise dg.DagsterInvalidDefinitionError(
                f"{subject} have the unknown entry {name!r}. Choose from {', '.join(_KNOWN_ATTRIBUTES)}."
            )
    return attributes


def key_parts(key: str | Sequence[str]) -> list[str]:
    return [part for part in key.split("/") if part] if isinstance(key, str) else list(key)


def _list_of(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(value)


def asset_keys(manifest: Manifest, prefix: Sequence[str]) -> dict[str, dg.AssetKey]:
    """By feature key."""
    owners: dict[dg.AssetKey, str] = {}
    for feature in manifest["features"]:
        key = dg.AssetKey([*prefix, *key_parts(attributes_of(feature).get("asset_key", feature["key"]))])
        if owners.setdefault(key, feature["key"]) != feature["key"]:
            raise dg.DagsterInvalidDefinitionError(
                f"{owners[key]!r} and {feature['key']!r} both have the asset key {key.to_user_string()!r}. Change one."
            )
    return {feature: key for key, feature in owners.items()}


def _column_schema(feature: Feature) -> dg.TableSchema:
    return dg.TableSchema(
        [
            dg.TableColumn(
                column["name"],
                column["type"],
                column["description"],
                dg.TableColumnConstraints(nullable=column["nullable"]),
            )
            for column in feature["columns"]
        ]
    )


def _column_lineage(feature: Feature, keys: Mapping[str, dg.AssetKey]) -> dg.TableColumnLineage:
    return dg.TableColumnLineage(
        {
            name: [dg.TableColumnDep(keys[origin["feature"]], origin["column"]) for origin in origins]
            for name, origins in feature["column_lineage"].items()
        }
    )


def _metadata(manifest: Manifest, feature: Feature, keys: Mapping[str, dg.AssetKey]) -> dict[str, object]:
    about = {
        "project": feature["project"],
        "spec": feature["spec"],
        "version": feature["feature_version"],
        "type": feature["class_path"],
    }
    metadata: dict[str, object] = {
        FEATURE: feature["key"],
        "metaxy/info": {"feature": about, "metaxy": {"version": manifest["metaxy_version"]}},
        "dagster/column_schema": _column_schema(feature),
    }
    if feature["column_lineage"]:
        metadata["dagster/column_lineage"] = _column_lineage(feature, keys)
    return metadata


def asset_spec(
    manifest: Manifest,
    feature: Feature,
    keys: Mapping[str, dg.AssetKey],
    partitions_def: dg.PartitionsDefinition[str] | None,
) -> dg.AssetSpec:
    attributes = attributes_of(feature)
    code_versions = [*_list_of(attributes.get("code_version", [])), f"metaxy:{feature['code_version']}"]
    return dg.AssetSpec(
        key=keys[feature["key"]],
        deps=[keys[dep] for dep in feature["deps"]],
        description=attributes.get("description", feature["description"]),
        group_name=attributes.get("group_name"),
        owners=_list_of(attributes.get("owners", [])),
        kinds={"metaxy", *_list_of(attributes.get("kinds", []))},
        tags={**attributes.get("tags", {}), **asset_tags(feature)},
        code_version=",".join(code_versions),
        metadata={**_metadata(manifest, feature, keys), **attributes.get("metadata", {})},
        partitions_def=partitions_def,
    )

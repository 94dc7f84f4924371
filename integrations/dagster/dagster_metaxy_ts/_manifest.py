"""The JSON that `metaxy dagster manifest` prints."""

import json
from typing import Any, TypedDict, cast

import dagster as dg

MANIFEST_VERSION = 1


class Column(TypedDict):
    name: str
    type: str
    nullable: bool
    description: str | None


class Origin(TypedDict):
    feature: str
    column: str


class Feature(TypedDict):
    key: str
    project: str
    external: bool
    has_asset: bool
    table_name: str
    class_path: str | None
    description: str | None
    feature_version: str
    code_version: str
    spec: dict[str, Any]
    deps: list[str]
    columns: list[Column]
    column_lineage: dict[str, list[Origin]]
    partition_columns: list[str]


class Manifest(TypedDict):
    manifest_version: int
    metaxy_version: str
    project: str
    features: list[Feature]


def parse_manifest(data: bytes, source: str) -> Manifest:
    """Takes bytes, because a shell on Windows may have saved them as UTF-16."""
    remedy = "Write it with `metaxy dagster manifest --output <file>`."
    try:
        manifest = json.loads(data)
    except ValueError as error:
        raise dg.DagsterInvalidDefinitionError(f"{source} is not JSON: {error}. {remedy}") from error
    if not isinstance(manifest, dict) or "manifest_version" not in manifest:
        raise dg.DagsterInvalidDefinitionError(f"{source} is not a manifest. {remedy}")
    if manifest["manifest_version"] != MANIFEST_VERSION:
        raise dg.DagsterInvalidDefinitionError(
            f"{source} is a manifest of version {manifest['manifest_version']!r}, and this package reads version "
            f"{MANIFEST_VERSION}. Install the Python package that came with your metaxy-ts."
        )
    return cast("Manifest", manifest)

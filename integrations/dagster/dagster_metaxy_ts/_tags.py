"""The tags that tie an asset to its feature, and selections by them."""

import hashlib
import re

import dagster as dg

from dagster_metaxy_ts._manifest import Feature

FEATURE = "metaxy/feature"
PROJECT = "metaxy/project"

_LONGEST_VALUE = 63
_DIGEST_LENGTH = 12


def _tag_value(name: str) -> str:
    """A name that Dagster would refuse ends in its hash, so that it stays distinct."""
    allowed = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    if allowed == name and len(name) <= _LONGEST_VALUE:
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()[:_DIGEST_LENGTH]
    return f"{allowed[: _LONGEST_VALUE - _DIGEST_LENGTH - 1]}.{digest}"


def asset_tags(feature: Feature) -> dict[str, str]:
    return {PROJECT: _tag_value(feature["project"]), FEATURE: _tag_value(feature["table_name"])}


def event_tags(feature: Feature) -> dict[str, str]:
    return {
        FEATURE: _tag_value(feature["table_name"]),
        "metaxy/feature_version": feature["feature_version"][:_LONGEST_VALUE],
        "metaxy/feature_code_version": feature["code_version"][:_LONGEST_VALUE],
    }


def select_metaxy_assets(*, project: str | None = None, feature: str | None = None) -> dg.AssetSelection:
    """The assets of a project, or that of a feature key such as `"raw/video"`. By default, those of every feature."""
    selection = dg.AssetSelection.kind("metaxy", include_sources=True)
    if project is not None:
        selection &= dg.AssetSelection.tag(PROJECT, _tag_value(project), include_sources=True)
    if feature is not None:
        table_name = feature.replace("-", "_").replace("/", "__")
        selection &= dg.AssetSelection.tag(FEATURE, _tag_value(table_name), include_sources=True)
    return selection

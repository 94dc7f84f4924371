"""One call from a TypeScript project to Dagster's definitions."""

import os
from collections.abc import Sequence

import dagster as dg

from dagster_metaxy_ts._assets import FeatureAsset, identifier
from dagster_metaxy_ts._clean_up import clean_up_job
from dagster_metaxy_ts._partitions import Partitioning, Partitions, check_partitions
from dagster_metaxy_ts._project import MetaxyProject, load_manifest
from dagster_metaxy_ts._specs import asset_keys, asset_spec, key_parts


def metaxy_definitions(
    project: MetaxyProject | str | os.PathLike[str],
    *,
    key_prefix: str | Sequence[str] = (),
    partitions: Partitions | None = None,
    blocking_checks: bool = False,
    observe_external: bool = True,
) -> dg.Definitions:
    """An asset for each feature of a project, and the job `<project>_clean_up`.

    A feature that an exported asset computes can be materialized, and has the check `no_failed_samples`. Any other
    is an observable source asset.

    Args:
        project: The project, or its folder.
        key_prefix: Goes before every asset key.
        partitions: By column. Each applies to the features that can be divided by that column.
        blocking_checks: Whether a failed sample holds up the assets downstream.
        observe_external: Whether other projects' features that these depend on get an asset too. Turn it off if
            those projects are defined in the same code location.
    """
    located = project if isinstance(project, MetaxyProject) else MetaxyProject(project)
    manifest = load_manifest(located)
    check_partitions(manifest, partitions or {})
    prefix = key_parts(key_prefix)
    keys = asset_keys(manifest, prefix)
    assets = []
    for feature in manifest["features"]:
        if feature["external"] and not observe_external:
            continue
        partitioning = Partitioning.of(feature, partitions or {})
        spec = asset_spec(manifest, feature, keys, partitioning.definition)
        asset = FeatureAsset(located, feature, spec, partitioning)
        assets.append(
            asset.materializable(blocking_check=blocking_checks) if feature["has_asset"] else asset.observable()
        )
    job_name = identifier("_".join([*prefix, manifest["project"], "clean_up"]))
    return dg.Definitions(assets=assets, jobs=[clean_up_job(located, job_name)])

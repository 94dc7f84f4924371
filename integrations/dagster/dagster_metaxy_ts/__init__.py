"""Runs the assets of a metaxy-ts project under Dagster."""

from dagster_metaxy_ts._assets import MaterializeConfig
from dagster_metaxy_ts._clean_up import DeleteConfig, delete_op
from dagster_metaxy_ts._definitions import metaxy_definitions
from dagster_metaxy_ts._project import MetaxyProject
from dagster_metaxy_ts._tags import select_metaxy_assets

__all__ = [
    "DeleteConfig",
    "MaterializeConfig",
    "MetaxyProject",
    "delete_op",
    "metaxy_definitions",
    "select_metaxy_assets",
]

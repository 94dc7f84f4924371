import json
import subprocess
from pathlib import Path

import dagster as dg
import pytest
from dagster_metaxy_ts import MetaxyProject, metaxy_definitions, select_metaxy_assets
from shop import PRODUCT, RATING, REVIEW, SCORE, Shop


def saved_manifest(shop: Shop) -> Path:
    command = ["node", "node_modules/metaxy-ts/dist/cli/main.js", "dagster", "manifest"]
    file = shop.folder / "manifest.json"
    file.write_bytes(subprocess.run(command, cwd=shop.folder, check=True, capture_output=True).stdout)
    return file


def test_each_feature_is_an_asset_that_carries_its_definition(shop: Shop) -> None:
    definitions = shop.example_definitions()
    dg.Definitions.validate_loadable(definitions)
    graph = definitions.resolve_asset_graph()
    assert graph.materializable_asset_keys == {REVIEW, SCORE, RATING}
    assert graph.observable_asset_keys == {PRODUCT}
    assert {key for key in graph.get_all_asset_keys() if graph.get(key).is_partitioned} == {REVIEW, SCORE}

    specs = {spec.key: spec for spec in definitions.resolve_all_asset_specs()}
    rating = specs[RATING]
    assert {dep.asset_key for dep in rating.deps} == {SCORE, PRODUCT}
    assert rating.description == "Each product's mean score, over all sites."
    assert (rating.kinds, rating.group_name, rating.owners) == ({"metaxy"}, "reports", ["team:analytics"])
    assert (rating.tags["metaxy/project"], rating.tags["metaxy/feature"]) == ("shop", "product__rating")
    assert str(rating.code_version).startswith("metaxy:")
    assert rating.metadata["metaxy/feature"] == "product/rating"
    assert rating.metadata["metaxy/info"]["feature"]["spec"]["id_columns"] == ["product_id"]
    columns = {it.name: (it.type, it.constraints.nullable) for it in rating.metadata["dagster/column_schema"].columns}
    assert (columns["product_name"], columns["score"]) == (("text", True), ("float", False))
    lineage = rating.metadata["dagster/column_lineage"].deps_by_column
    assert lineage["product_name"] == [dg.TableColumnDep(PRODUCT, "name")]
    assert {dep.asset_key for dep in lineage["product_id"]} == {SCORE, PRODUCT}

    assert select_metaxy_assets(feature="review/score").resolve(graph) == {SCORE}
    assert select_metaxy_assets(project="shop").resolve(graph) == set(specs)
    assert select_metaxy_assets(project="other").resolve(graph) == set()


def test_a_saved_manifest_needs_no_node_and_attributes_shape_the_asset(shop: Shop) -> None:
    long_key = "review/" + "very-long-" * 8 + "score"
    shop.replace("features.ts", '"review/score"', json.dumps(long_key))
    shop.replace(
        "features.ts", 'group_name: "reports"', 'asset_key: ["mart", "ratings"], code_version: "7", pool: "db"'
    )
    file = saved_manifest(shop)
    file.write_text(file.read_text(), encoding="utf-16")
    project = MetaxyProject(shop.folder, manifest=file, command=["absent"])
    definitions = metaxy_definitions(project, key_prefix="prod")

    key = dg.AssetKey(["prod", "mart", "ratings"])
    rating = definitions.resolve_assets_def(key)
    assert str(rating.code_versions_by_key[key]).startswith("7,metaxy:")
    assert rating.op.pool == "db"
    score = dg.AssetKey(["prod", *long_key.split("/")])
    assert rating.asset_deps[key] == {score, PRODUCT.with_prefix("prod")}
    assert select_metaxy_assets(feature=long_key).resolve(definitions.resolve_asset_graph()) == {score}
    dg.Definitions.validate_loadable(dg.Definitions.merge(definitions, metaxy_definitions(project, key_prefix="dev")))


def test_mistakes_are_refused_with_their_remedy(shop: Shop) -> None:
    file = saved_manifest(shop)
    project = MetaxyProject(shop.folder, manifest=file)
    sites = dg.StaticPartitionsDefinition(["uk"])
    refused = dg.DagsterInvalidDefinitionError
    with pytest.raises(refused, match=r"partitioned by 'sight'\. Choose from .*site"):
        metaxy_definitions(project, partitions={"sight": sites})
    with pytest.raises(refused, match="allows two dimensions"):
        metaxy_definitions(project, partitions={"site": sites, "product_id": sites, "review_id": sites})
    shop.replace("manifest.json", '"group_name"', '"group"')
    with pytest.raises(refused, match="of 'product/rating' have the unknown entry 'group'"):
        metaxy_definitions(project)
    shop.replace("manifest.json", '"manifest_version": 1', '"manifest_version": 2')
    with pytest.raises(refused, match="manifest of version 2"):
        metaxy_definitions(project)
    with pytest.raises(refused, match="There is no "):
        metaxy_definitions(shop.folder / "absent")
    with pytest.raises(refused, match="Run `npm install` there"):
        metaxy_definitions(shop.folder.parent)
    shop.replace("features.ts", 'fields: ["text"] }', 'fields: ["txt"] }')
    with pytest.raises(refused, match='"txt"'):
        metaxy_definitions(shop.folder)

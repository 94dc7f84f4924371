import json
import subprocess
from typing import Any

import dagster as dg
import pytest
from dagster_metaxy_ts import metaxy_definitions, select_metaxy_assets
from shop import PRODUCT, RATING, REVIEW, SCORE, Shop, checks, data_versions, materializations, records, values

ALL = [REVIEW, SCORE, RATING]


def stored(shop: Shop, feature: str) -> list[dict[str, Any]]:
    command = ["node", "node_modules/metaxy-ts/dist/cli/main.js", "metadata", "read", feature, "--format=json"]
    return list(json.loads(subprocess.run(command, cwd=shop.folder, check=True, capture_output=True).stdout))


def test_a_second_run_changes_nothing_and_a_changed_input_only_what_follows_from_it(shop: Shop) -> None:
    definitions = metaxy_definitions(shop.folder)
    first = shop.run(definitions, ALL)
    assert values(first, "dagster/row_count") == {REVIEW: 5, SCORE: 5, RATING: 3}
    assert values(first, "metaxy/materialized_in_run") == {REVIEW: 5, SCORE: 5, RATING: 3}
    assert checks(first) == {REVIEW: True, SCORE: True, RATING: True}
    assert (materializations(first)[SCORE].tags or {})["metaxy/feature"] == "review__score"
    assert "review/score: 5 new, 0 stale, 5 computed" in shop.log_of(first)

    second = shop.run(definitions, ALL)
    assert values(second, "metaxy/materialized_in_run") == {REVIEW: 0, SCORE: 0, RATING: 0}
    assert data_versions(second) == data_versions(first)

    shop.set_text("r5", "Quiet, good and sturdy.")
    third = shop.run(definitions, ALL)
    assert values(third, "dagster/row_count") == {REVIEW: 5, SCORE: 5, RATING: 3}
    assert values(third, "metaxy/materialized_in_run") == {REVIEW: 1, SCORE: 1, RATING: 1}
    assert all(data_versions(third)[key] != data_versions(first)[key] for key in ALL)
    preview = records(materializations(third)[RATING].metadata["dagster/table"])
    assert preview == [{"product_id": "blender", "product_name": None, "reviews": 1, "score": 3}]
    runs = {row["product_id"]: row["metaxy_materialization_id"] for row in stored(shop, "product/rating")}
    assert runs == {"kettle": first.run_id, "toaster": first.run_id, "blender": third.run_id}


def test_a_partition_is_a_filter_and_the_clean_up_job_deletes(shop: Shop) -> None:
    definitions = shop.example_definitions()
    shop.run(definitions, [REVIEW], partition_key="us")
    uk = shop.run(definitions, select_metaxy_assets(feature="review/score").upstream(), partition_key="uk")
    assert values(uk, "dagster/partition_row_count") == {REVIEW: 3, SCORE: 3}
    assert values(uk, "dagster/row_count") == {REVIEW: 5, SCORE: 3}
    assert materializations(uk)[SCORE].partition == "uk"
    assert [it.partition for it in uk.get_asset_check_evaluations()] == ["uk", "uk"]

    config = {"ops": {"delete": {"config": {"feature_key": "review/score", "filters": ["score < 0"]}}}}
    cleaned = definitions.resolve_job_def("shop_clean_up").execute_in_process(config, instance=shop.instance)
    assert cleaned.output_for_node("delete") == 1
    assert sorted(row["review_id"] for row in stored(shop, "review/score")) == ["r1", "r3"]


def test_two_dimensions_of_which_one_is_time(shop: Shop) -> None:
    shop.replace("features.ts", "text: z.string() }", "text: z.string(), at: z.date().optional() }")
    shop.replace(
        "assets.ts", "...review,", '...review, at: new Date(Date.UTC(2024, 0, review.review_id < "r3" ? 1 : 2)),'
    )
    # Midnight in UTC is the evening before in New York.
    partitions: dict[str, dg.PartitionsDefinition[str]] = {
        "site": dg.StaticPartitionsDefinition(["uk", "us"]),
        "at": dg.DailyPartitionsDefinition("2023-12-30", "2024-01-05", timezone="America/New_York"),
    }
    definitions = metaxy_definitions(shop.folder, partitions=partitions)
    result = shop.run(definitions, [REVIEW], partition_key=dg.MultiPartitionKey({"site": "uk", "at": "2024-01-01"}))
    preview = records(materializations(result)[REVIEW].metadata["dagster/table"])
    assert sorted(str(row["review_id"]) for row in preview) == ["r3", "r5"]


def test_a_failed_sample_fails_the_check_until_a_retry_succeeds(shop: Shop) -> None:
    shop.set_text("r2", " ")
    definitions = metaxy_definitions(shop.folder, blocking_checks=True)
    first = shop.run(definitions, ALL)
    assert not first.success
    assert values(first, "dagster/row_count") == {REVIEW: 5, SCORE: 4}
    assert checks(first) == {REVIEW: True, SCORE: False}
    assert 'review/score review_id="r2" failed: The review has no text.' in shop.log_of(first)

    only_check = shop.run(definitions, dg.AssetSelection.checks_for_assets(SCORE))
    (evaluation,) = only_check.get_asset_check_evaluations()
    assert records(evaluation.metadata["examples"]) == [
        {"sample": 'review_id="r2"', "error": "The review has no text."}
    ]
    assert materializations(only_check) == {}

    shop.replace("assets.ts", 'text.trim() === ""', "false")
    retry = shop.run(definitions, [SCORE], run_config={"ops": {"review__score": {"config": {"retry_failed": True}}}})
    assert values(retry, "metaxy/materialized_in_run") == {SCORE: 1}
    assert checks(retry) == {SCORE: True}


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        ('throw new Error("The disk is on fire.");', "The disk is on fire."),
        ("process.exit(0);", "ended before it had reported"),
    ],
)
def test_a_step_that_breaks_off_materializes_nothing(shop: Shop, fault: str, told: str) -> None:
    shop.replace("assets.ts", "function listReviews() {", "function listReviews() {" + fault)
    result = shop.run(metaxy_definitions(shop.folder), ALL)
    assert not result.success
    assert materializations(result) == {}
    assert told in shop.log_of(result)


def test_a_feature_without_an_asset_is_observed(shop: Shop) -> None:
    shop.replace("assets.ts", "export const reviews", "const reviews")
    definitions = metaxy_definitions(shop.folder)
    (shop.folder / "fill.toml").write_text((shop.folder / "metaxy.toml").read_text().replace("assets.ts", "fill.ts"))
    (shop.folder / "fill.ts").write_text(
        'import { asset } from "metaxy-ts"; import { Product } from "./features.js"; export { Product };'
        'const samples = [{ product_id: "kettle", name: "Kettle", metaxy_provenance_by_field: { default: "1" } }];'
        "export const products = asset(Product, { samples }, null);"
    )
    filled = shop.run(metaxy_definitions(shop.folder / "fill.toml"), [PRODUCT])

    result = shop.run(definitions, [PRODUCT, REVIEW])
    events = [it.asset_observation_data.asset_observation for it in result.get_asset_observation_events()]
    versions = {it.asset_key: it.data_version for it in events}
    assert versions == {PRODUCT: data_versions(filled)[PRODUCT], REVIEW: "empty"}
    (product,) = [it for it in events if it.asset_key == PRODUCT]
    assert product.metadata["dagster/row_count"].value == 1
    assert records(product.metadata["dagster/table"]) == [{"product_id": "kettle", "name": "Kettle"}]
    assert materializations(result) == {}

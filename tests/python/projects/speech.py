"""Two features that TypeScript depends on, and one that depends on TypeScript's. See captions.ts."""

import os

import metaxy as mx

__metaxy_project__ = "speech"


class Recording(
    mx.BaseFeature,
    spec=mx.FeatureSpec(
        key="audio/raw-recording",
        id_columns=["id"],
        fields=[mx.FieldSpec(key="audio/left", code_version=os.environ.get("MICROPHONE", "1")), "audio/right"],
        metadata={"gain": 1.0, "epsilon": 1e-07, "owners": ["Zoë"], "limits": {"bytes": 2**60}},
    ),
):
    """What a microphone "heard".

    Stereo: 声 🎙
    """

    id: str
    seconds: float = 1.0
    note: str | None = None


class Words(
    mx.BaseFeature,
    spec=mx.FeatureSpec(
        key="audio/words",
        id_columns=["id"],
        deps=[
            mx.FeatureDep(
                feature=Recording,
                rename={"seconds": "length"},
                select=("length",),
                filters=["length > 1"],
                fields_mapping=mx.FieldsMapping.specific({"text": {"audio/right", "audio/left"}}),
            )
        ],
        fields=["text"],
    ),
):
    id: str
    text: str


if os.environ.get("WITH_REVIEW"):

    class Review(
        mx.BaseFeature,
        spec=mx.FeatureSpec(
            key="captions/review",
            id_columns=["id"],
            deps=[mx.FeatureDep(feature="captions/page", lineage=mx.LineageRelationship.aggregation(on=["id"]))],
        ),
    ):
        id: str

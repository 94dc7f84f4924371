"""The features of media.ts, declared in Python."""

from datetime import datetime

import metaxy as mx
import polars as pl
import pydantic

__metaxy_project__ = "media"
VERSIONS = ("metaxy_provenance", "metaxy_provenance_by_field")


class Video(
    mx.BaseFeature,
    spec=mx.FeatureSpec(key="raw/video", id_columns=["video_id"], fields=["audio", "picture/key-frames"]),
):
    video_id: int
    speaker: str
    seconds: float


class Transcript(
    mx.BaseFeature,
    spec=mx.FeatureSpec(
        key="video/transcript",
        id_columns=["video_id"],
        deps=[Video],
        fields=[mx.FieldSpec(key="text", code_version="2", deps=[mx.FieldDep(feature=Video, fields=["audio"])])],
    ),
):
    video_id: int
    text: str


class Voice(
    mx.BaseFeature,
    spec=mx.FeatureSpec(
        key="speaker/voice",
        id_columns=["speaker"],
        deps=[mx.FeatureDep(feature=Video, lineage=mx.LineageRelationship.aggregation(on=["speaker"]))],
        fields=["audio"],
    ),
):
    speaker: str
    lengths: list[float]


class Chunk(
    mx.BaseFeature,
    spec=mx.FeatureSpec(
        key="video/chunk",
        id_columns=["video_id", "chunk"],
        deps=[mx.FeatureDep(feature=Video, lineage=mx.LineageRelationship.expansion(on=["video_id"]))],
        fields=["audio", "picture/key-frames"],
    ),
):
    video_id: int
    chunk: int


class Summary(
    mx.BaseFeature,
    spec=mx.FeatureSpec(
        key="video/summary",
        id_columns=["video_id"],
        deps=[mx.FeatureDep(feature=Video, filters=["seconds > 1"]), Transcript],
    ),
):
    video_id: int
    summary: str


class Box(pydantic.BaseModel):
    width: int
    label: str


class Details(mx.BaseFeature, spec=mx.FeatureSpec(key="video/details", id_columns=["video_id"], deps=[Video])):
    video_id: int
    public: bool
    checksum: int
    taken: datetime
    tags: list[str]
    box: Box
    note: str | None


def transcribe(videos: pl.DataFrame) -> pl.DataFrame:
    return videos.select("video_id", *VERSIONS, text=pl.col("speaker") + " speaks")


def measure(videos: pl.DataFrame) -> pl.DataFrame:
    lengths = videos.group_by("speaker").agg(lengths=pl.col("seconds").sort())
    return videos.select("speaker", *VERSIONS).unique("speaker").join(lengths, on="speaker")


def cut(videos: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(videos.select("video_id", *VERSIONS, chunk=pl.lit(chunk, pl.Int64)) for chunk in (0, 1))


def summarize(videos: pl.DataFrame) -> pl.DataFrame:
    return videos.select("video_id", *VERSIONS, summary=pl.col("text") + ".")


def inspect(videos: pl.DataFrame) -> pl.DataFrame:
    return videos.select(
        "video_id",
        *VERSIONS,
        public=True,
        checksum=pl.lit(2**62 + 1),
        taken=pl.datetime(2031, 2, 3, 4, 5, 6, 789_000, time_zone="UTC"),
        tags=pl.lit(["a'b", "声"]),
        box=pl.struct(width=pl.lit(3, pl.Int64), label=pl.lit("")),
        note=pl.lit(None, pl.String),
    )


COMPUTE = {
    "video/transcript": transcribe,
    "speaker/voice": measure,
    "video/chunk": cut,
    "video/summary": summarize,
    "video/details": inspect,
}

"""Answers requests with Python Metaxy, a line of JSON for each line, so that it is imported only once.

Each request loads the project in its folder afresh and opens its store, as a new process would.
"""

import contextlib
import importlib
import json
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import metaxy as mx
import narwhals as nw
import polars as pl
from metaxy.models.filter_expression import parse_filter_string
from metaxy.utils import collect_to_polars
from offline import forbid_downloads

Row = dict[str, Any]
BY_FIELD = ("metaxy_provenance_by_field", "metaxy_data_version_by_field")


def rows_of(frame: nw.DataFrame[Any] | nw.LazyFrame[Any]) -> list[Row]:
    rows = collect_to_polars(frame).to_dicts()
    for row in rows:
        for name in BY_FIELD:
            if isinstance(row.get(name), list):
                row[name] = {entry["key"]: entry["value"] for entry in row[name]}
    return rows


def write(store: mx.MetadataStore, feature: str, rows: list[Row]) -> None:
    store.write(feature, pl.DataFrame(rows))


def read(store: mx.MetadataStore, feature: str, history: bool = False) -> list[Row]:
    return rows_of(store.read(feature, with_sample_history=history, include_soft_deleted=history))


def resolve(store: mx.MetadataStore, feature: str, samples: list[Row] | None = None) -> dict[str, list[Row]]:
    increment = store.resolve_update(feature, samples=None if samples is None else pl.DataFrame(samples))
    return {"new": rows_of(increment.new), "stale": rows_of(increment.stale), "orphaned": rows_of(increment.orphaned)}


def compute(store: mx.MetadataStore, feature: str) -> None:
    """Brings a feature up to date with the function that the project's module lists for it."""
    increment = store.resolve_update(feature).to_polars()
    for inputs in (increment.new, increment.stale):
        if not inputs.is_empty():
            store.write(feature, importlib.import_module("features").COMPUTE[feature](inputs))


def delete(store: mx.MetadataStore, feature: str, where: str, soft: bool = True) -> None:
    store.delete(feature, filters=[parse_filter_string(where)], soft=soft)


ACTIONS: dict[str, Callable[..., object]] = {it.__name__: it for it in (write, read, resolve, compute, delete)}


@contextlib.contextmanager
def project_in(folder: str) -> Iterator[mx.MetaxyConfig]:
    sys.path.insert(0, folder)
    try:
        with contextlib.chdir(folder), mx.FeatureGraph().use():
            yield mx.init()
    finally:
        sys.path.remove(folder)
        sys.modules.pop("features", None)


def answer(folder: str, action: str, arguments: Row) -> object:
    mode: mx.AccessMode = "r" if action in ("read", "resolve") else "w"
    with project_in(folder) as config, config.get_store().open(mode) as store:
        return ACTIONS[action](store, **arguments)


def main() -> None:
    forbid_downloads()
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        try:
            with contextlib.redirect_stdout(sys.stderr):
                reply = {"result": answer(**json.loads(line))}
        except Exception:
            reply = {"error": traceback.format_exc()}
        print(json.dumps(reply, default=str), flush=True)


if __name__ == "__main__":
    main()

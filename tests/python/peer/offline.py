"""Keeps Python Metaxy from downloading DuckDB extensions. Run as a script, it is the `metaxy` command."""

import sys

from metaxy.cli.app import main
from metaxy.ext.duckdb import DuckDBMetadataStore


def forbid_downloads() -> None:
    """Every DuckDB store installs the community extension `hashfuncs` as it opens, which md5 does not need."""
    DuckDBMetadataStore._load_extensions = _stay_offline  # type: ignore[method-assign]


def _stay_offline(self: DuckDBMetadataStore) -> None:
    self._duckdb_raw_connection().execute("SET autoinstall_known_extensions = false")


if __name__ == "__main__":
    forbid_downloads()
    sys.exit(main())

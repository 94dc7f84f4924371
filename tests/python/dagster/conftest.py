import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import dagster as dg
import pytest
from shop import Shop

REPOSITORY = Path(__file__).parents[3]


@pytest.fixture
def shop(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Shop]:
    monkeypatch.setenv("DAGSTER_DISABLE_TELEMETRY", "1")
    for name in [name for name in os.environ if name.startswith("METAXY_")]:
        monkeypatch.delenv(name)
    folder = tmp_path / "my shop's"
    shutil.copytree(REPOSITORY / "examples/dagster", folder, ignore=shutil.ignore_patterns(".*"))
    (folder / "package.json").write_text('{ "type": "module" }')
    (folder / "node_modules").mkdir()
    (folder / "node_modules/metaxy-ts").symlink_to(REPOSITORY)
    (folder / "node_modules/zod").symlink_to(REPOSITORY / "node_modules/zod")
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
        yield Shop(folder, instance)

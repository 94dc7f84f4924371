"""Where a TypeScript project is, and how its command line is started."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import dagster as dg

from dagster_metaxy_ts._manifest import Manifest, parse_manifest

PACKAGE = "metaxy-ts"


@dataclass(frozen=True)
class MetaxyProject:
    """A metaxy-ts project.

    Args:
        path: Its folder, or its `metaxy.toml`.
        store: A store of `metaxy.toml`, instead of the default one.
        manifest: A file that `metaxy dagster manifest` wrote. Without one, that command runs on each load.
        command: What starts `metaxy`. By default, Node with the metaxy-ts that is installed for the project.
        env: Added to the environment of every command.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    store: str | None = None
    manifest: str | os.PathLike[str] | None = None
    command: Sequence[str] | None = None
    env: Mapping[str, str] = field(default_factory=dict, repr=False)


def _installed_command(folder: Path) -> list[str]:
    """Looks where Node would. Never npx, which downloads what it does not find."""
    node = shutil.which("node")
    if node is None:
        raise dg.DagsterInvalidDefinitionError("Node is not on the PATH. Install Node 20 or later, or give `command`.")
    for parent in (folder, *folder.parents):
        for package in (parent / "node_modules" / PACKAGE, parent):
            file = package / "package.json"
            about = json.loads(file.read_bytes()) if file.is_file() else {}
            if about.get("name") == PACKAGE:
                return [node, str(package / about["bin"]["metaxy"])]
    raise dg.DagsterInvalidDefinitionError(
        f"{PACKAGE} is not installed for {folder}. Run `npm install` there, or give `command`."
    )


def _invocation(project: MetaxyProject) -> tuple[list[str], Path]:
    """The words that every command starts with, and the folder that it runs in."""
    path = Path(project.path).resolve()
    if not path.exists():
        raise dg.DagsterInvalidDefinitionError(f"There is no {path}. Give the project's folder or its metaxy.toml.")
    if isinstance(project.command, str):
        raise dg.DagsterInvalidDefinitionError('`command` is a list of words, such as ["pnpm", "exec", "metaxy"].')
    folder, config = (path, path / "metaxy.toml") if path.is_dir() else (path.parent, path)
    # Named, so that a METAXY_CONFIG meant for another project does not win.
    named = [f"--config-file={config}"] if config.is_file() else []
    return [*(project.command or _installed_command(folder)), *named], folder


def load_manifest(project: MetaxyProject) -> Manifest:
    if project.manifest is not None:
        return parse_manifest(Path(project.manifest).read_bytes(), str(project.manifest))
    command, folder = _invocation(project)
    with tempfile.TemporaryDirectory() as scratch:
        # Through a file, since the project's own code may write to stdout as it loads.
        file = Path(scratch, "manifest.json")
        finished = subprocess.run(
            [*command, "dagster", "manifest", f"--output={file}"],
            cwd=folder,
            env={**os.environ, **project.env},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        if finished.returncode != 0 or not file.is_file():
            reason = finished.stderr.decode(errors="replace").strip()
            raise dg.DagsterInvalidDefinitionError(f"`metaxy dagster manifest` failed in {folder}:\n{reason}")
        return parse_manifest(file.read_bytes(), "The output of `metaxy dagster manifest`")


def run_step(
    project: MetaxyProject,
    context: dg.AssetExecutionContext | dg.OpExecutionContext,
    request: Mapping[str, object],
) -> dg.PipesClientCompletedInvocation:
    """Raises if the process exits with an error."""
    command, folder = _invocation(project)
    store = [] if project.store is None else [f"--store={project.store}"]
    return dg.PipesSubprocessClient().run(
        context=context,
        command=[*command, "dagster", "step", *store],
        cwd=str(folder),
        env=project.env,
        extras=request,
    )


def reply_of(invocation: dg.PipesClientCompletedInvocation, feature: str) -> dict[str, Any]:
    """The one custom message of a step that observes or deletes."""
    replies = invocation.get_custom_messages()
    if not replies:
        raise unreported(feature)
    return dict(replies[-1])


def unreported(feature: str) -> dg.Failure:
    return dg.Failure(
        f"The process for {feature!r} ended before it had reported. Does the project's code call process.exit?"
    )

"""The op that deletes rows."""

import dagster as dg

from dagster_metaxy_ts._project import MetaxyProject, reply_of, run_step


class DeleteConfig(dg.Config):
    """The run config of the clean-up op. `filters` are SQL conditions that must all hold; `[]` means every row."""

    feature_key: str
    filters: list[str]
    soft: bool = True


def delete_op(project: MetaxyProject, *, name: str = "delete") -> dg.OpDefinition:
    """An op that deletes rows of one of the project's features, and whose output is their number."""

    @dg.op(name=name, description="Marks a feature's samples as deleted, or removes their rows for good.")
    def delete(context: dg.OpExecutionContext, config: DeleteConfig) -> dg.Output[int]:
        request = {"action": "delete", "feature": config.feature_key, "filters": config.filters, "soft": config.soft}
        rows = reply_of(run_step(project, context, request), config.feature_key)["rows"]
        return dg.Output(rows, metadata={"metaxy/feature": config.feature_key, "metaxy/deleted": rows})

    return delete


def clean_up_job(project: MetaxyProject, name: str) -> dg.JobDefinition:
    # Two ops of a code location cannot share a name, but the run config should be the same for every project.
    delete = delete_op(project, name=f"{name}_delete").alias("delete")

    @dg.job(name=name, description="Deletes the rows of a feature that meet some filters.")
    def clean_up() -> None:
        delete()

    return clean_up

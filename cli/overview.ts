// Written by scripts/cli-reference.ts.
export const OVERVIEW = `Usage: metaxy [options] [command]

Versions every sample of every feature, field by field, and says exactly what to
recompute.

Global options:
  --config-file <file>  Use this metaxy.toml instead of searching upwards for
                        one
  --project <name>      Work on this project's features instead of the
                        configured one's
  --all-projects        Work on the features of every project in the graph
  --sync                First load other projects' current definitions from the
                        default store
  --locked              Sync, and fail if a definition in the store differs from
                        metaxy.lock
  --workload <name>     Run under this workload of the store
  --profile <name>      Open every store under its profile of this name
  --debug               Show the stack of an error
  -V, --version         Show the version
  -h, --help            Show this help

Commands:
  config                Inspect the configuration
  dagster               What the Python package for Dagster calls
  dbt                   Show a ClickHouse or DuckDB store's features to dbt
  describe              Describe features or the graph
  explain               Say why a sample is new, stale, orphaned, failed or up
                        to date
  graph                 Draw the feature graph
  graph-diff            Compare two versions of the feature graph
  history               List the pushed project versions, newest first
  impact                Say what the working tree changes since the last push,
                        and what that will cost
  init                  Create a small project that runs
  list                  List features or stores
  lock                  Write the definitions of other projects' features to
                        metaxy.lock
  mcp                   Serve read-only tools to an AI assistant, by the Model
                        Context Protocol
  metadata              Inspect and change the rows of features
  push                  Record the project's feature definitions in a store
  run                   Compute what is new or stale, with the assets that the
                        entrypoints export
  schema                Manage the tables of a DuckDB or ClickHouse store
  sql                   Run one SELECT over features' current rows and the
                        system tables
  store                 Look after a store's files and caches
  ui                    Serve a read-only web page of the graph, the rows and
                        the store
  help                  Show a command's help

Examples:
  metaxy init
  metaxy metadata status --all-features
  metaxy metadata read --help
`;

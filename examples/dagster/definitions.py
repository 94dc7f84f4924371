"""`dagster dev -f definitions.py` serves these."""

from pathlib import Path

import dagster as dg
from dagster_metaxy_ts import metaxy_definitions

# Reviews and scores have the column `site`, so they are partitioned by it. Ratings span all sites.
defs = metaxy_definitions(Path(__file__).parent, partitions={"site": dg.StaticPartitionsDefinition(["uk", "us"])})

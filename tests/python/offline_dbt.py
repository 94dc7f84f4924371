"""Runs dbt so that it can reach only the address in ALLOWED_ADDRESS. Each attempt is noted in network.log."""

import os
import sys
from pathlib import Path


def watch(event: str, args: tuple[object, ...]) -> None:
    if event in ("socket.connect", "socket.sendto"):
        target = args[1]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        target = args
    else:
        return
    address = ":".join(map(str, target[:2])) if isinstance(target, tuple) else str(target)
    with Path("network.log").open("a") as log:
        print(address, file=log)
    if address != os.environ.get("ALLOWED_ADDRESS"):
        raise PermissionError(f"This test allows no connection to {address}.")


if __name__ == "__main__":
    sys.addaudithook(watch)
    # Imported under the hook, which must also see what an import does.
    from dbt.cli.main import cli

    cli()

"""A PostgreSQL server for the tests: in a temporary folder, on a Unix socket only, and never as root."""

import contextlib
import datetime as dt
import glob
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path


def programs():
    """The folder that holds the server's programs, or None."""
    found = [shutil.which("initdb"), *sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"), reverse=True)]
    return next((Path(path).resolve().parent for path in found if path and os.name == "posix"), None)


def interval(text):
    """For '-87:10:27.2', in which the driver would apply the sign to the hours alone."""
    days, sign, *clock = re.fullmatch(r"(?:(-?\d+) days? ?)?(?:([-+]?)(\d+):(\d+):([\d.]+))?", text).groups("0")
    size = dt.timedelta(hours=int(clock[0]), minutes=int(clock[1]), seconds=float(clock[2]))
    return dt.timedelta(int(days)) + (-size if sign == "-" else size)


@contextlib.contextmanager
def server():
    """Yields a connection."""
    import pg8000.native

    with tempfile.TemporaryDirectory(prefix="pg-", dir="/tmp") as folder:  # a socket's path must be short
        user = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}
        if user:
            shutil.chown(folder, "nobody")

        def run(program, *arguments):
            command = [programs() / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL, **user)

        run("initdb", "--username=tests", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
        settings = f"-c listen_addresses='' -c unix_socket_directories={folder} -c port=5432 -c fsync=off"
        run("pg_ctl", "start", "--wait", "--log", f"{folder}/log", "-o", settings)
        try:
            with pg8000.native.Connection("tests", database="postgres", unix_sock=f"{folder}/.s.PGSQL.5432") as con:
                con.register_in_adapter(pg8000.native.INTERVAL, interval)
                yield con
        finally:
            run("pg_ctl", "stop", "--wait", "--mode=immediate")

"""Debian's nginx and PgBouncer, on loopback."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tests.support.postgres import NOBODY, PASSWORD, Postgres
from tests.support.waiting import eventually, free_port


def program_path(name: str) -> str:
    if path := shutil.which(name) or shutil.which(
        name, path=f"/usr/sbin:{Path(sys.executable).parent}"
    ):
        return path
    import pytest  # The soak runs without it.

    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    raise stop(f"There is no {name} to test with.")


@contextmanager
def _listening(command: list[Any], port: int, **options: Any) -> Iterator[None]:
    def is_open() -> bool:
        assert process.poll() is None, f"{command} ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command, **options) as process:
        try:
            eventually(is_open, f"{command} to listen")
            yield
        finally:
            process.terminate()


@contextmanager
def nginx(folder: Path, locations: str) -> Iterator[str]:
    """Its address. It speaks TLS, and its certificate is `folder`/cert.pem."""
    port, program = free_port(), program_path("nginx")
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem "
        "-out cert.pem -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    )
    subprocess.run([program_path("openssl"), *request.split()], cwd=folder, capture_output=True)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
        http {{
            access_log off; {"".join(f"{kind}_temp_path {folder};" for kind in kinds)}
            server {{
                listen 127.0.0.1:{port} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem;
                {locations}
            }}
        }}""")
    with _listening([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"], port):
        yield f"https://localhost:{port}"


@contextmanager
def pgbouncer(postgres: Postgres, url: str) -> Iterator[str]:
    """Another URL of this database, where each transaction gets another session."""
    port, program = free_port(), program_path("pgbouncer")
    user = {"user": NOBODY, "group": NOBODY} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "users").write_text(f'"boulevard" "{PASSWORD}"')
        (folder / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = plain\nauth_file = users\npool_mode = transaction\n"
            "server_round_robin = 1\nserver_login_retry = 1\nignore_startup_parameters = options\n"
        )
        with _listening([program, "--quiet", "ini"], port, cwd=folder, **user):
            yield re.sub(r":\d+/", f":{port}/", url)

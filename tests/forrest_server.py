"""A server on this machine that stands in for the host of studyforrest's files."""

import gzip
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if (path := self.server.files.get(self.path)) is None or not path.exists():
            return self.send_error(404)
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        fault = self.server.faults.get(path.name.removesuffix(".gz"))
        if fault == "absent":
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write({"cut": content[:99], "wrong": content[::-1]}.get(fault, content))
        return None

    def log_message(self, *_):
        pass


class ForrestServer(ThreadingHTTPServer):
    """Serves what sources.tsv lists; ``faults`` says by name which files to spoil, and how."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.requests, self.faults, self.files = [], {}, {}
        for line in (folder / "sources.tsv").read_text().splitlines()[1:]:
            repository, commit, path, _ = line.split("\t")
            place = "series" if repository.endswith("aggregate") else "emotions"
            stored = path if path.endswith(".json") else f"{path}.gz"
            self.files[f"/{repository}/{commit}/{path}"] = folder / place / stored
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def environment(self, data_dir):
        """Return the variables that send fetch_forrest here, past any proxy."""
        url = f"http://127.0.0.1:{self.server_port}"
        return {"NATFLOW_DATA_URL": url, "NATFLOW_DATA": str(data_dir), "no_proxy": "127.0.0.1"}

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def install():
    """Serve the public test data to this process, as a notebook's test needs."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NATFLOW_TEST_DATA", default)) / "forrest"
    os.environ.update(ForrestServer(folder).environment(Path("data").absolute()))

"""A loopback server with as much of the Hub's protocol as pushing and loading a model need."""

import base64
import hashlib
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class Quiet(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def reply(self, body, status=200, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


class Hub(Quiet):
    """`server.state` maps each repository to its commits, each a dict of all its files."""

    def do_POST(self):
        body, path = self.rfile.read(int(self.headers["Content-Length"])), urlsplit(self.path).path
        if path == "/api/repos/create":
            name = "{organization}/{name}".format(**json.loads(body))
            self.server.state.setdefault(name, [])
            return self.reply({"url": f"{self.server.url}/{name}"})
        if "/preupload/" in path:
            how = {"uploadMode": "regular", "shouldIgnore": False}
            return self.reply({"files": [{"path": file["path"], **how} for file in json.loads(body)["files"]]})
        if match := re.fullmatch(r"/api/models/(.+)/commit/main", path):
            commits = self.server.state[match[1]]
            files = [line["value"] for line in map(json.loads, body.splitlines()) if line["key"] == "file"]
            commits.append({**(commits or [{}])[-1], **{f["path"]: base64.b64decode(f["content"]) for f in files}})
            sha = f"{len(commits):040d}"
            return self.reply({"commitUrl": f"{self.server.url}/{match[1]}/commit/{sha}", "commitOid": sha})
        self.reply({})

    def do_GET(self):
        match = re.fullmatch(r"(/api/models)?/([^/]+/[^/]+)(?:/(\w+)/[^/]+/?(.*))?", unquote(urlsplit(self.path).path))
        commits = self.server.state.get(match[2]) if match else None
        if not commits:
            return self.reply({}, 404, X_Error_Code="RepoNotFound")
        sha, files = f"{len(commits):040d}", commits[-1]
        if match[3] == "tree" and not match[4]:
            return self.reply([{"type": "file", "path": n, "size": len(d), "oid": sha} for n, d in files.items()])
        if match[1] and match[3] != "tree":
            return self.reply({"id": match[2], "sha": sha, "siblings": [{"rfilename": name} for name in files]})
        if match[4] not in files:
            return self.reply({}, 404, X_Error_Code="EntryNotFound", X_Repo_Commit=sha)
        self.reply(files[match[4]], ETag=hashlib.sha1(files[match[4]]).hexdigest(), X_Repo_Commit=sha)

    do_HEAD = do_GET


@contextmanager
def serve(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.state, server.url = {}, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def environment(server, home):
    """What points a fresh process at the stand-in."""
    settings = {"HF_ENDPOINT": server.url, "HF_HOME": str(home), "HF_HUB_CACHE": str(home / "hub"), "HF_TOKEN": "none"}
    return {**settings, "HF_HUB_DISABLE_XET": "1", "HF_HUB_OFFLINE": "0", "NO_PROXY": "127.0.0.1"}

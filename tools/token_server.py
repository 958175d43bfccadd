#!/usr/bin/env python3
"""An OIDC token server on loopback, for tests. It prints its address, and then the client of each token that it gives.

usage: token_server.py FOLDER SECRET SECONDS

POST /token takes the client credentials grant from any client that has the secret. GET /keys is its key set.
"""

import base64
import json
import subprocess
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs


def encode(raw: bytes) -> str:
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


class Issuer:
    def __init__(self, folder: Path, lifetime: int) -> None:
        self.key = folder / "issuer.pem"
        self.lifetime = lifetime
        subprocess.run(["openssl", "genrsa", "-out", self.key, "2048"], check=True, capture_output=True)

    def key_set(self) -> dict[str, object]:
        printed = subprocess.check_output(["openssl", "rsa", "-in", self.key, "-noout", "-modulus"], text=True)
        modulus = encode(bytes.fromhex(printed.strip().partition("=")[2]))
        return {"keys": [{"kty": "RSA", "kid": "1", "use": "sig", "alg": "RS256", "n": modulus, "e": "AQAB"}]}

    def token(self, client: str) -> dict[str, object]:
        now = int(time.time())
        header = {"alg": "RS256", "kid": "1", "typ": "JWT"}
        claims = {"sub": client, "aud": "kafka", "iat": now, "exp": now + self.lifetime}
        signed = ".".join(encode(json.dumps(part).encode()) for part in (header, claims))
        signature = subprocess.check_output(["openssl", "dgst", "-sha256", "-sign", self.key], input=signed.encode())
        return {"access_token": f"{signed}.{encode(signature)}", "token_type": "Bearer", "expires_in": self.lifetime}


def main(folder: str, secret: str, seconds: str) -> None:
    issuer = Issuer(Path(folder), int(seconds))

    class Handler(BaseHTTPRequestHandler):
        def answer(self, status: int, content: dict[str, object]) -> None:
            body = json.dumps(content).encode()
            self.send_response_only(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def do_GET(self) -> None:
            self.answer(200, issuer.key_set())

        def do_POST(self) -> None:
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            credentials = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
            client, _, given = credentials.partition(":")
            if given != secret or form.get("grant_type") != ["client_credentials"]:
                self.answer(401, {"error": "invalid_client"})
                return
            sys.stdout.write(f"{client}\n")
            sys.stdout.flush()
            self.answer(200, issuer.token(client))

    ThreadingHTTPServer.request_queue_size = 256
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    print(f"127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])

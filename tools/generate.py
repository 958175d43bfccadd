"""Made-up mail for benchmarks: HTML newsletters, random words, and shapes that could take more than linear time.

It is for measuring speed and memory only. Its labels say nothing about accuracy.
"""

import base64
import itertools
import quopri
import random
import string
from collections.abc import Callable

HEAD = "From: bob@example.net\nTo: ann@example.org\nSubject: note\n"
CELL = (
    '<tr><td class="c{n} pad" align="left" valign="top" style="font-family:Helvetica,Arial,sans-serif;font-size:16px;'
    'line-height:24px;color:#333333;padding:10px 24px;mso-line-height-rule:exactly">{content}</td></tr>\n'
)


def word(rng: random.Random) -> str:
    return "".join(rng.choices(string.ascii_lowercase, k=rng.randint(2, 10)))


class Newsletters:
    """About 40 KB each: signatures, a style sheet, nested tables and tracking links, with a plain alternative."""

    def __init__(self, seed: int) -> None:
        self.rng = random.Random(seed)
        common = [word(self.rng) for _ in range(30_000)]
        self.words = {label: common[:300] + self.rng.sample(common, 20_000) for label in ("ham", "spam")}
        self.zipf = list(itertools.accumulate(1 / rank for rank in range(1, 20_301)))

    def text(self, label: str, count: int) -> str:
        return " ".join(self.rng.choices(self.words[label], cum_weights=self.zipf, k=count)).capitalize() + "."

    def noise(self, size: int) -> str:
        return base64.urlsafe_b64encode(self.rng.randbytes(size)).decode()

    def header(self, label: str, domain: str) -> str:
        def signature() -> str:
            lines = "\n\t".join(self.noise(54) for _ in range(5))
            return f"v=1; a=rsa-sha256; c=relaxed/relaxed; d={domain}; s=s1;\n\tbh={self.noise(32)};\n\tb={lines}"

        date = "Mon, 5 Oct 2026 10:00:00 +0000"
        fields = [f"Return-Path: <bounce-{self.noise(12)}@mail.{domain}>"]
        for hop in range(3):
            client = f"o{hop}.{domain} (o{hop}.{domain} [192.0.2.{self.rng.randrange(255)}])"
            fields.append(f"Received: from {client}\n\tby mx.example.org with ESMTPS id {self.noise(9)};\n\t{date}")
        for name in ("ARC-Seal", "ARC-Message-Signature", "DKIM-Signature", "DKIM-Signature"):
            fields.append(f"{name}: {signature()}")
        fields += [
            f"Authentication-Results: mx.example.org; dkim=pass header.d={domain}; spf=pass; dmarc=pass",
            f"From: {self.text(label, 2)[:-1]} <news@{domain}>\nTo: ann@example.org\nDate: {date}",
            f"Subject: {self.text(label, 7)}\nMessage-ID: <{self.noise(15)}@{domain}>",
            f"List-Unsubscribe: <https://{domain}/leave/{self.noise(60)}>",
            "MIME-Version: 1.0\nContent-Type: multipart/alternative; boundary=part",
        ]
        return "\n".join(fields) + "\n\n"

    def message(self, label: str) -> bytes:
        domain = f"{self.rng.choice(self.words[label][300:500])}.example"
        paragraphs = [self.text(label, self.rng.randint(15, 35)) for _ in range(18)]
        sheet = "".join(f".c{n} {{ margin: 0 auto; width: {n * 8}px; border-collapse: collapse }}\n" for n in range(70))
        page = f"<!DOCTYPE html><html><head><style>{sheet}</style></head><body>"
        for n, paragraph in enumerate(paragraphs):
            image = f'<img src="https://cdn.{domain}/{self.noise(24)}.png" width="600" alt="" style="display:block">'
            link = f'<a href="https://click.{domain}/c?u={self.noise(150)}" target="_blank">{self.text(label, 3)}</a>'
            rows = "".join(CELL.format(n=n, content=content) for content in (image, paragraph, link, "&nbsp;"))
            page += f'<table role="presentation" width="100%" cellpadding="0" cellspacing="0">{rows}</table>\n'
        body = b""
        for media, content in (("plain", "\n\n".join(paragraphs)), ("html", page + "</body></html>")):
            head = f"--part\nContent-Type: text/{media}; charset=utf-8\nContent-Transfer-Encoding: quoted-printable\n\n"
            body += head.encode() + quopri.encodestring(content.encode()) + b"\n"
        return self.header(label, domain).encode() + body + b"--part--\n"


LETTERS = bytes(b" abcdefghijklmnopqrstuvwxyz    "[byte % 31] for byte in range(256))


def salad(rng: random.Random, size: int) -> str:
    return rng.randbytes(size).translate(LETTERS).decode()


def random_mbox(rng: random.Random, count: int) -> bytes:
    """Messages of about 100 random words each."""
    separator = "From bob@example.net Mon Oct  5 10:00:00 2026\n"
    return "".join(f"{separator}{HEAD}\n{salad(rng, 750)}\n\n" for _ in range(count)).encode()


def nesting(levels: int) -> str:
    return "".join(f"Content-Type: multipart/mixed; boundary={n}x\n\n--{n}x\n" for n in range(levels))


# Each makes a message whose size grows in step with its argument, which is 1 or 10.
SHAPES: dict[str, Callable[[int], str]] = {
    "10 MB of words": lambda n: f"{HEAD}\n{salad(random.Random(1), n * 1_000_000)}",
    "a 10 MB line with no space": lambda n: f"{HEAD}\n{'ab.' * n * 333_333}",
    "10 MB of open HTML tags": lambda n: f"{HEAD}Content-Type: text/html\n\n{'<div>' * n * 200_000}",
    "10 MB of header fields": lambda n: "X-Filler: some more words\n" * n * 40_000 + HEAD,
    "10,000 parts": lambda n: f"{HEAD}Content-Type: multipart/mixed; boundary=b\n\n" + "--b\n\nword\n" * n * 1000,
    "10,000 nested multiparts": lambda n: f"{HEAD}{nesting(n * 1000)}\nword",
}

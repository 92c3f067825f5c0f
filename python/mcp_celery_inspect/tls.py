"""Rewrites the TLS options that the bridge would interpret differently from the app's libraries."""

from __future__ import annotations

import re
import ssl
from typing import Any


def for_redis(options: Any) -> Any:
    """To redis-py, None means "do not verify". To the bridge, None means "not set"."""
    if not isinstance(options, dict):
        return options
    explicit = dict(options)
    if explicit.get("ssl_cert_reqs", "") is None or isinstance(explicit.get("ssl_cert_reqs"), bool):
        explicit["ssl_cert_reqs"] = "required" if explicit["ssl_cert_reqs"] else "none"
    if "ssl_check_hostname" in explicit:
        explicit["ssl_check_hostname"] = bool(explicit["ssl_check_hostname"])
    return explicit


def for_amqp(options: Any) -> Any:
    """To py-amqp, None means the default, which is to verify unless an old `ssl_version` is named."""
    if not isinstance(options, dict) or "cert_reqs" not in options:
        return options
    wanted = options["cert_reqs"]
    if wanted is None:
        wanted = "server_hostname" in options or options.get("ssl_version") in (None, ssl.PROTOCOL_TLS_CLIENT)
    return {**options, "cert_reqs": "required" if wanted else "none"} if isinstance(wanted, bool) else options


def for_broker(urls: Any, options: Any, notes: list[str]) -> Any:
    url = str(urls[0] if isinstance(urls, (list, tuple)) else urls).split(";")[0]
    # In kombu, TLS options in the URL replace the whole setting.
    if re.search(r"[?&]ssl_\w+=[^&]", url):
        return None
    if not re.match(r"rediss?:|sentinel:", url):
        return for_amqp(options)
    if url.startswith("rediss:") and not options:
        notes.append(
            "If the broker's certificate is not trusted, set ssl_ca_certs or ssl_cert_reqs: none in "
            "broker_use_ssl. The bridge verifies it, and kombu does not, as the app has no TLS options."
        )
    # On Redis, kombu ignores `broker_use_ssl = True`.
    return for_redis(options) if isinstance(options, dict) else None

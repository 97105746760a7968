"""Host and port as people write them."""

from urllib.parse import urlsplit


def split_endpoint(text: str, default_port: int | None = None) -> tuple[str, int]:
    """Takes `host:port`, with or without a scheme in front; raises ValueError with the reason."""
    parts = urlsplit(text if "://" in text else f"//{text}")
    if "@" in parts.netloc:
        raise ValueError("must not hold a user name or password")
    try:
        port = default_port if parts.port is None else parts.port
    except ValueError:
        raise ValueError("the port must be a number up to 65535") from None
    if not parts.hostname or " " in parts.hostname or port is None or parts.path.strip("/") or parts.query:
        raise ValueError("needs a host and a port, and nothing after them")
    if not all(0 < len(label) < 64 for label in parts.hostname.removesuffix(".").split(".")):
        raise ValueError("the host name has an empty or overlong part")
    return parts.hostname, port

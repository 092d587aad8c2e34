"""Short names for stores, made from what they hold."""

import hashlib


def digest(*parts: str | bytes) -> str:
    """Folders on users' disks are named by it, so it cannot change."""
    joined = b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(joined).hexdigest()

"""Signed sessions. They need no storage, so they outlast a restart and hold on every board that has the same key."""

import hmac
import secrets
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode

from wardflow.streams.access.users import Account, Accounts, User


class Sessions:
    def __init__(self, accounts: Accounts, key: str | None) -> None:
        self._accounts, self._key = accounts, key.encode() if key else secrets.token_bytes(32)
        self._ended: dict[str, int] = {}  # until each would have expired

    def seal(self, text: str, account: Account) -> str:
        """It covers the account, so a new password or role ends that user's sessions."""
        sealed = f"{account.role}\n{account.hash}\n{text}".encode(errors="replace")
        return hmac.digest(self._key, sealed, "sha256").hex()

    def begin(self, name: str, account: Account, lasts_s: int) -> str:
        encoded = urlsafe_b64encode(name.encode()).decode().rstrip("=")
        claim = f"{encoded}.{int(time.time()) + lasts_s}.{secrets.token_hex(8)}"
        return f"{claim}.{self.seal(f'session {claim}', account)}"

    def user_of(self, token: str) -> User | None:
        claim, _, seal = token.rpartition(".")
        try:
            encoded, expires, _ = claim.split(".")
            name, expires_s = urlsafe_b64decode(encoded + "==").decode(), int(expires)
        except ValueError:
            return None
        account = self._accounts.get(name)
        if not (account and seal.isascii() and hmac.compare_digest(seal, self.seal(f"session {claim}", account))):
            return None
        is_open = time.time() < expires_s and token not in self._ended
        return User(name, account.role, has_session=True) if is_open else None

    def end(self, token: str) -> None:
        """The token must be a good one."""
        self._ended = {each: at_s for each, at_s in self._ended.items() if at_s > time.time()}
        self._ended[token] = int(token.split(".")[1])

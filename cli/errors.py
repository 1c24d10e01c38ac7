"""How a command fails."""


class UsageError(Exception):
    """The user can mend this. The command prints it and exits 2."""

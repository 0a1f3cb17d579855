"""What Ctrl-C leaves must never replace finished work."""

from pathlib import Path

from orjax.cli.output import tell


def is_finished(folder: Path | None) -> bool:
    """Whether the folder has held an answer. Its other files then show that one, even if it is damaged."""
    from orjax.storage.folder import ANSWERS

    return bool(folder and (folder / ANSWERS).exists())


def may_write(path: Path, interrupted: bool, holds_unfinished: bool = False) -> bool:
    """An `interrupted` answer replaces only a file that is known to hold another such. It is told if one is kept."""
    if not interrupted or holds_unfinished or not path.exists():
        return True
    tell(f"{path} is kept as it was, since this answer is unfinished.")
    return False

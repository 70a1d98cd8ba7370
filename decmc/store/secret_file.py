"""`secret.json`: the one file of a folder that holds a secret. Only its owner can read it."""

import json
from pathlib import Path

from decmc.errors import InputError
from decmc.nesting import read_json
from decmc.store.atomic import atomic_file

SECRET = "secret.json"


def write_secret(folder: Path, number: int, name: str = "secret_seed", **more: int | None) -> None:
    """As text, since many readers of JSON would round so long a number."""
    numbers = {key: str(each) for key, each in {name: number, **more}.items() if each is not None}
    with atomic_file(folder / SECRET, private=True) as file:
        file.write(json.dumps(numbers).encode() + b"\n")


def read_secret(folder: Path, name: str = "secret_seed") -> int | None:
    """None if the folder has none."""
    path = folder / SECRET
    try:
        return int(read_json(path)[name])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; ask its owner") from None
    except KeyError:
        raise InputError(f"{path} has no {name}, so it is another secret; restore it") from None
    except (ValueError, TypeError):  # Their messages could quote the secret.
        raise InputError(f"{path} is damaged; restore it, or remove it and run again") from None

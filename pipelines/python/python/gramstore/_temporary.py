"""A temporary file for a trained model, for libraries that need a path."""

import os
import shutil
import tempfile
import weakref


def _remove(folder: str, owner: int) -> None:
    # A forked child must leave the file to its parent.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


class ModelCopy:
    """The path of a file that is removed with this object, or when Python exits."""

    def __init__(self) -> None:
        folder = tempfile.mkdtemp(prefix="gramstore-")
        # pyctcdecode loads a saved model only if its name ends as one of KenLM's does.
        self.path = os.path.join(folder, "model.bin")
        weakref.finalize(self, _remove, folder, os.getpid())

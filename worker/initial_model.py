"""The file that `--initial-model` names."""

from __future__ import annotations

from dataclasses import dataclass

from lkplo_stream.snapshot.codec import Damaged, TooNew
from lkplo_stream.snapshot.model_file import load_model
from lkplo_stream.snapshot.restore import Restored
from worker.errors import Failure, Misuse
from worker.settings import Settings


@dataclass(frozen=True)
class InitialModel:
    origin: str
    document: bytes
    settings: Settings

    @classmethod
    def of(cls, settings: Settings) -> InitialModel | None:
        """Read once and tried at once, so that a wrong file stops a command before its work."""
        if (path := settings.initial_model) is None:
            return None
        try:
            model = cls(f"the model file {path.name}", path.read_bytes(), settings)
            misfit = model.load().afresh
        except OSError as error:
            raise Misuse(f"cannot read the model file {path}: {error.strerror}") from None
        except Damaged as error:
            raise Failure(f"{path} is not a whole model file from lkplo fit: {error}") from None
        except TooNew as error:
            raise Failure(f"{path} is from a newer lkplo-stream: {error}") from None
        if misfit:
            raise Misuse(f"{path} does not suit the settings: {misfit}. Fit it again with them.")
        return model

    def load(self) -> Restored:
        """A copy of its own for each caller."""
        return load_model(self.document, self.settings.detector(), [*self.settings.roles.values()])

"""N-gram language models: train one, or open one with Model, which has the interface of kenlm.Model.

Store follows a store that the gramstore command publishes, and has its counts and relatedness too.
"""

from ._training import train
from .gramstore import (
    ARPALoadComplain,
    Config,
    FullScoreReturn,
    LanguageModel,
    LoadMethod,
    Model,
    State,
    Store,
    __version__,
)

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
    "Store",
    "__version__",
    "train",
]

"""The classes of gramstore, for libraries that import kenlm by name. This is not KenLM."""

from gramstore import ARPALoadComplain, Config, FullScoreReturn, LanguageModel, LoadMethod, Model, State

__all__ = ["ARPALoadComplain", "Config", "FullScoreReturn", "LanguageModel", "LoadMethod", "Model", "State"]

raise ModuleNotFoundError(name=__name__)

"""PE and HV during and after a run."""


class Indicators:
    def __init__(self, seed: int) -> None:
        raise NotImplementedError

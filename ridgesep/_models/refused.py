"""Inherited statsmodels names that would give a wrong answer here, and what to use instead."""


class _NotAvailable(NotImplementedError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` and tab completion pass over it."""


class Refused:
    def __init__(self, reason: str) -> None:
        self.__doc__ = f"Not available: {reason}"

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> "Refused":
        if instance is None:
            return self
        raise _NotAvailable(f"{self._name}: {self.__doc__}")


WALD = "Wald tests mislead in sparse data. Use contrast(), lr_test() or anova()."
SANDWICH = "sandwich errors are far too small under separation. Use conf_int()."
PER_ROW = "the penalty does not split over rows. Use the model's loglike, score and hessian."
FIXED = "there are no fixed parameters. Use offset=, or the results' lr_test() or profile()."
LASSO = "there is no lasso. For ridge use ridge_logit(...).fit(lam=...)."

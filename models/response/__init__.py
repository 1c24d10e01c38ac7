"""How a patient answers a vasopressor (Wang 2020, chapter 6)."""

from wardflow.models.response.change import Change, compare_periods
from wardflow.models.response.infusion import Infusion, ResponseError
from wardflow.models.response.loop import Loop, Transfer, fit_response

__all__ = ["Change", "Infusion", "Loop", "ResponseError", "Transfer", "compare_periods", "fit_response"]

"""Chooses the receiver for a destination's settings."""

from wardflow.streams.delivery.alertmanager import Alertmanager
from wardflow.streams.delivery.fhir import Fhir
from wardflow.streams.delivery.mllp import Mllp
from wardflow.streams.delivery.parcels import Receiver, SetupError
from wardflow.streams.delivery.settings import Destination
from wardflow.streams.delivery.webhook import Webhook


def receiver_for(destination: Destination) -> Receiver:
    try:
        match destination.type:
            case "webhook":
                return Webhook(destination)
            case "alertmanager":
                return Alertmanager(destination)
            case "fhir":
                return Fhir(destination)
            case "hl7":
                return Mllp(destination)
    except SetupError as error:
        raise SetupError(f"the destination {destination.name}: {error}") from None

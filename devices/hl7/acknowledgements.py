"""Chooses which acknowledgements a message is owed.

In HL7's original mode there is always one: AA, AE or AR. A sender chooses the enhanced mode by filling MSH-15, which
asks for a commit acknowledgement (CA, CE or CR), or MSH-16, which asks for the original one after it.
"""

from wardflow.devices.hl7.text import Hl7Error, Segment, acknowledgement

# The conditions of HL7's table 0155 are always, on success, on error and never.
ON_SUCCESS = ("AL", "SU")
ON_ERROR = ("AL", "ER")
NEVER = "NE"


def acknowledgements(header: Segment | None, error: Hl7Error | None) -> list[bytes]:
    """Return the answers to the message with this MSH segment. `header` is None if it could not be parsed."""
    if header is None:
        return [acknowledgement(None, error)]
    if header.text(9) == "ACK":
        return []
    commit = header.text(15).upper()
    application = header.text(16).upper()
    asks_for_any = not {commit, application}.isdisjoint(ON_SUCCESS + ON_ERROR)
    if not asks_for_any and not commit == application == NEVER:
        return [acknowledgement(header, error)]

    # The usable parts of a faulty message are stored. So the fault is left to the second answer, if that will give it.
    is_left_to_application = error is not None and error.is_in_content and application in ON_ERROR
    commit_error = None if is_left_to_application else error
    answers = []
    if _is_wanted(commit, commit_error):
        answers.append(acknowledgement(header, commit_error, level="C"))
        if commit_error:
            return answers
    if _is_wanted(application, error):
        answers.append(acknowledgement(header, error))
    return answers


def _is_wanted(condition: str, error: Hl7Error | None) -> bool:
    return condition in (ON_ERROR if error else ON_SUCCESS)

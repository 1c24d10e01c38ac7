"""Turns HL7 v2 messages into waveforms, numbers, cuff readings, admissions and transfers. It does no I/O.

Two kinds of message are used. ADT (admission, discharge and transfer) messages come from the hospital's patient
administration system, and ORU (observation result) messages come from bedside monitors. Start reading at `feed.py`.
"""

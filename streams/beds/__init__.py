"""Applies each bed's messages to its patient's monitor. The worker and the single process share this code.

    bed_set.py         the entry point: routes a message to its bed, and confines a failure to that bed
    number_devices.py  refuses repeated numbers, and corrects their devices' clocks
    identity.py        decides which patient a frame, a cuff reading or a set of numbers belongs to
    mismatch.py        watches values that name a patient who is not admitted to their bed
    transfers.py       admissions, discharges, moves and swaps
    bed.py             one bed's state, and what each message does to its monitor
    intake.py          puts frames in order, corrects devices' clocks, and gives each channel to one device
    number_streams.py  gives each measurement that is streamed as numbers to one device
    recurring.py       keeps an alert open between the reports of a problem that comes every few minutes
    empty_beds.py      shows the problems of a device in a bed that has no patient
    silence.py         notices beds that have gone quiet; it is the only file here that reads a clock

Two times appear throughout, both in microseconds since 1970. `sent_us` is when a message was stored in the log, which
is Kafka's signals topic or the single process's journal. `reported_us` is the time of a monitor's latest vitals.
"""

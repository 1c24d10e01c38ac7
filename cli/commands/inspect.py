"""`wardflow inspect`: lists a recording's channels, or what would be taken from saved HL7."""

from wardflow.cli.options import Config, File, Map, Rate, mapping_of


def inspect(recording: File, mapping: Map = None, rate: Rate = None, config: Config = None) -> None:
    """List a recording's channels, with their rates and units, and which signal `analyze` takes each for.

    For a file of HL7 messages, show what a gateway with the settings in --config would take from each, and what not.
    """
    from wardflow.cli.reports.inspect import print_channels
    from wardflow.cli.reports.inspect_hl7 import print_messages
    from wardflow.devices.hl7.saved import is_saved_hl7

    if is_saved_hl7(recording):
        print_messages(recording, mapping_of(mapping), config)
    else:
        print_channels(recording, mapping_of(mapping), rate)

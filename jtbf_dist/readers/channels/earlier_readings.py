"""Tells whether release 1.0.0 or 1.1.0 read a channel file differently from this one.

A run remembers its files by their hashes, which do not change when a reader is corrected. So a run
that was made from a misread file must be told apart in another way, or it would be extended with
rows of a different network. `Network.correction` carries this module's answer to those checks.
"""

from jtbf_dist.readers.channels.contents import Contents
from jtbf_dist.readers.channels.reading import ChannelReading
from jtbf_dist.readers.channels.variable_choice import is_complex


def describe_misreading(contents: Contents, reading: ChannelReading) -> str:
    """Complete "That release read the channels ...", or return "" if all read them as now."""
    variables = reading.variables
    if any(part.former for part in variables.parts):
        return "with a header or an index column among them"

    # Release 1.0.0 took Octave's HDF5 for plain HDF5. A dataset named by its path is still read so.
    if contents.is_octave_hdf5 and "/" not in variables.requested:
        return "with its axes in the reverse of Octave's order"

    # It took any two real variables of a MAT file for a real and an imaginary part, even if --axes
    # had an axis that counts them.
    is_list_of_two = len(variables.names) == 2 and len(variables.parts) == 1
    could_be_parts = is_list_of_two and contents.from_matlab and not reading.coefficients.gains
    if could_be_parts and not any(is_complex(contents.find(name)) for name in variables.names):
        return "as a real and an imaginary part"
    return ""

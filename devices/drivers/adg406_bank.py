"""Several ADG406 multiplexers that act as one, for more than 16 channels.

They share the first four address lines. The others, and the enable line, go to a decoder such as
the 74HC238, whose outputs enable one multiplexer each.
"""

from pydantic import Field

from .adg406 import Adg406


class Adg406Bank(Adg406):
    address_lines: tuple[int, ...] = Field(min_length=5, max_length=7)


PLUGIN = Adg406Bank

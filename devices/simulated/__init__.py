"""Stand-ins for instruments. The real drivers run on top of them."""

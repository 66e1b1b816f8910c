"""Text from files, devices and clients, made fit to show."""


def printable(text: object) -> str:
    """Return one line that cannot steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))

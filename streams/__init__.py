"""Messages, their encoding, publish and subscribe, control requests and recordings."""

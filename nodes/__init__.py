"""What runs beside a radio: protocols, the modem, radio drivers and the node runtime."""

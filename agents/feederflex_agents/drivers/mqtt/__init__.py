"""A home whose meter and inverters are topics on an MQTT broker."""

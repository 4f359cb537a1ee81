"""Results to an MQTT broker. Only `connection` imports aiomqtt, which is an extra."""

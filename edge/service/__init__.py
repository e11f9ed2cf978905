"""The running gateway: MQTT, the clock and systemd, around the stations."""
